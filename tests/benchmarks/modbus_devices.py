"""Modbus TCP devices in a process of their own. It prints their ports.

Every register changes with every read. The first two hold the time of the reply.
"""

import asyncio
import json
import struct
import sys
import time

import uvloop


class Device(asyncio.Protocol):
    def connection_made(self, transport):
        self.transport, self.replies = transport, 0

    def data_received(self, data):
        for transaction, _, _, unit_id, function, _, count in struct.iter_unpack(">HHHBBHH", data):
            self.replies += 1
            first = self.replies % 60_000
            words = struct.pack(f">{count}H", *range(first, first + count))
            stamp = struct.pack(">I", time.monotonic_ns() // 1000 % 2**32)
            head = struct.pack(">HHHBBB", transaction, 0, 3 + 2 * count, unit_id, function, 2 * count)
            self.transport.write(head + (stamp + words)[: 2 * count])


async def serve(count):
    loop = asyncio.get_running_loop()
    servers = [await loop.create_server(Device, "127.0.0.1", 0) for _ in range(count)]
    print(json.dumps([server.sockets[0].getsockname()[1] for server in servers]), flush=True)
    await loop.run_in_executor(None, sys.stdin.read)


if __name__ == "__main__":
    uvloop.run(serve(int(sys.argv[1])))
