"""Tests wait for a condition, never for a time."""

import asyncio
import inspect
import socket
import time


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
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


async def listening(port):
    try:
        _, writer = await asyncio.open_connection("127.0.0.1", port)
    except OSError:
        return False
    writer.close()
    return True
