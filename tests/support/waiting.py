"""Tests wait for a condition, never for a time."""

import asyncio
import inspect
import itertools
import os
import random
import socket
import time
from contextlib import suppress

# Each worker has ports of its own, below those that the system hands out, so that nobody takes one
# between choosing it and using it.
_FIRST_PORT = 12000 + 1000 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw19")[2:]) % 20)
_PORTS = itertools.cycle(random.SystemRandom().sample(range(_FIRST_PORT, _FIRST_PORT + 1000), 1000))


async def until(condition, timeout=20.0, what=None):
    """Return the first truthy result of `condition`, which may be async. `what()` describes a failure."""
    deadline = time.monotonic() + timeout
    while True:
        result = condition()
        if inspect.isawaitable(result):
            result = await result
        if result:
            return result
        assert time.monotonic() < deadline, what() if what else f"not within {timeout} s: {condition}"
        await asyncio.sleep(0.01)


def free_port():
    for port in itertools.islice(_PORTS, 1000):
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            return port
    raise OSError("no port is free")


async def listening(port):
    try:
        _, writer = await asyncio.open_connection("127.0.0.1", port)
    except OSError:
        return False
    writer.close()
    return True
