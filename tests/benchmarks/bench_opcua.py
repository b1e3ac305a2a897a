"""CPU a value of our OPC UA server beside stock asyncua: 1,000 changing tags, one subscriber.

    python -m tests.benchmarks.bench_opcua

The subscriber is another process, so the CPU time of this one is the server's. Both servers are given the
same values with status and timestamps, and a run counts only if every one of them is notified.
"""

import asyncio
import logging
import statistics
import sys
import tempfile
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path

from asyncua import Client, Server, ua

from bridge.config.outputs.opcua import OpcuaSettings
from bridge.model.tags import TagSpec
from bridge.model.units import unit
from bridge.model.values import DataType
from bridge.outputs.opcua.output import OpcuaOutput
from tests.support.hub import FakeHub, make_device
from tests.support.tools import ROOT
from tests.support.waiting import free_port

DEVICES = [f"d{number}" for number in range(20)]
TAGS = [f"v{number}" for number in range(50)]
NODES = [ua.NodeId(f"{device}.{tag}", 2) for device in DEVICES for tag in TAGS]
ROUNDS, PERIOD, RUNS = 20, 0.2, 3


@asynccontextmanager
async def ours(port):
    specs = [TagSpec(tag, DataType.FLOAT, unit=unit("kPa"), live=True) for tag in TAGS]
    with tempfile.TemporaryDirectory() as folder:
        hub = FakeHub(Path(folder), *(make_device(name, *specs) for name in DEVICES))
        hub.outputs["opcua"] = output = OpcuaOutput(OpcuaSettings(listen=port), hub)
        await output.start()

        async def change(value):
            for device in DEVICES:
                hub.set(device, dict.fromkeys(TAGS, value))

        yield change
        await output.stop()


@asynccontextmanager
async def stock(port):
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    await server.register_namespace("urn:stock")
    for device in DEVICES:
        folder = await server.nodes.objects.add_object(ua.NodeId(device, 2), device)
        for tag in TAGS:
            await folder.add_variable(ua.NodeId(f"{device}.{tag}", 2), tag, 0.0)

    async def change(value):
        now = datetime.now(UTC)
        for node in NODES:
            data = ua.DataValue(
                ua.Variant(value, ua.VariantType.Double), SourceTimestamp=now, ServerTimestamp=now
            )
            await server.write_attribute_value(node, data)

    async with server:
        yield change


async def subscribe(port):
    """Prints a line when it has the first values, and one for each round of changes that it has in full."""
    count = 0

    def on_publish(result):
        nonlocal count
        for data in result.NotificationMessage.NotificationData:
            before, count = count, count + len(data.MonitoredItems)
            print("round\n" * (count // len(NODES) - before // len(NODES)), end="", flush=True)

    async with Client(f"opc.tcp://127.0.0.1:{port}", timeout=60, watchdog_intervall=3600) as client:
        asked = ua.CreateSubscriptionParameters(PERIOD * 1000, 3000, 50, 0, True, 0)
        created = await client.uaclient.create_subscription(asked, on_publish)
        items = [
            ua.MonitoredItemCreateRequest(
                ua.ReadValueId(node, ua.AttributeIds.Value),
                ua.MonitoringMode.Reporting,
                ua.MonitoringParameters(handle, 0, None, ROUNDS, True),
            )
            for handle, node in enumerate(NODES)
        ]
        await client.uaclient.create_monitored_items(
            ua.CreateMonitoredItemsParameters(created.SubscriptionId, ua.TimestampsToReturn.Both, items)
        )
        await asyncio.to_thread(sys.stdin.read)


async def cost(change, subscriber=None):
    """Microseconds of CPU a value."""
    began = time.process_time()
    for number in range(ROUNDS):
        await change(time.time() + number)
        await asyncio.sleep(PERIOD if subscriber else 0)
    for _ in range(ROUNDS if subscriber else 0):
        assert await asyncio.wait_for(subscriber.stdout.readline(), 60) == b"round\n"
    return (time.process_time() - began) / ROUNDS / len(NODES) * 1e6


async def measure(server):
    port = free_port()
    async with server(port) as change:
        alone = statistics.median([await cost(change) for _ in range(RUNS)])
        pipe = asyncio.subprocess.PIPE
        subscriber = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "tests.benchmarks.bench_opcua", str(port), stdin=pipe, stdout=pipe, cwd=ROOT
        )
        try:
            await subscriber.stdout.readline()
            watched = statistics.median([await cost(change, subscriber) for _ in range(RUNS)])
        finally:
            await subscriber.communicate(b"\n")
    return alone, watched


def main():
    logging.disable(logging.WARNING)
    results = {server.__name__: asyncio.run(measure(server)) for server in (ours, stock)}
    for name, (alone, watched) in results.items():
        print(f"{name:6} {watched:6.1f} µs a value with one subscriber, {alone:5.1f} µs with none")
    print(f"ours takes {results['ours'][1] / results['stock'][1]:.2f} of stock's CPU (target: at most 0.5)")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        logging.disable(logging.WARNING)
        asyncio.run(subscribe(sys.argv[1]))
    else:
        main()
