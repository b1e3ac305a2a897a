"""A read of 50 registers: from the stock pymodbus server, from an idle bridge, and from one under load."""

import asyncio
import socket
import statistics
import struct
import subprocess
import sys
import time
from contextlib import ExitStack

from tests.benchmarks.load import RUNS, load, process
from tests.support.waiting import free_port, listening, until

READS = 5000
STOCK = """
import sys
from pymodbus.server import StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

device = SimDevice(1, simdata=[SimData(0, count=50, values=7, datatype=DataType.REGISTERS)])
StartTcpServer(device, address=("127.0.0.1", int(sys.argv[1])))
"""
SUBSCRIBER = """
import asyncio, sys
from asyncua import Client

class Handler:
    def datachange_notification(self, *_): pass

async def main():
    async with Client(sys.argv[1], timeout=30) as client:
        subscription = await client.create_subscription(1000, Handler())
        names = [f"ns=2;s=d{device}.r{n}" for device in range(20) for n in range(50)]
        await subscription.subscribe_data_change([client.get_node(name) for name in names], queuesize=1)
        print("subscribed", flush=True)
        await asyncio.sleep(600)

asyncio.run(main())
"""


def read_times(port):
    """(median, 99th percentile) in ms."""
    times = []
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for _ in range(READS):
            began = time.perf_counter()
            connection.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, 0, 50))
            assert len(connection.recv(300)) == 109
            times.append((time.perf_counter() - began) * 1000)
            time.sleep(0.001)
    return statistics.median(times), statistics.quantiles(times, n=100)[98]


async def stock():
    with process(sys.executable, "-c", STOCK, port := free_port()):
        await until(lambda: listening(port))
        return read_times(port)


async def ours(devices, poll):
    port, opcua_port = free_port(), free_port()
    async with load(devices, 50, poll) as work:
        with ExitStack() as stack:
            stack.enter_context(
                work.tagbridge(f"modbus: {{listen: {port}}}\nopcua: {{listen: {opcua_port}}}")
            )
            await until(lambda: listening(port))
            if devices > 1:
                url = f"opc.tcp://127.0.0.1:{opcua_port}"
                command = (sys.executable, "-c", SUBSCRIBER, url)
                subscriber = stack.enter_context(
                    process(*command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
                )
                assert subscriber.stdout.readline(), "the OPC UA subscriber failed"
            await asyncio.sleep(4)
            return read_times(port)


def main():
    cases = {
        "stock pymodbus": stock,
        "tagbridge, idle": lambda: ours(1, 1.0),
        "tagbridge, 10,000 values a second to all three outputs": lambda: ours(20, 0.1),
    }
    for name, case in cases.items():
        median, worst = map(statistics.median, zip(*(asyncio.run(case()) for _ in range(RUNS)), strict=True))
        print(f"{name}: median {median:.3f} ms, 99 % within {worst:.2f} ms")


if __name__ == "__main__":
    main()
