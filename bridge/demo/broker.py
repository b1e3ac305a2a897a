"""The demo's MQTT broker, from the extra `demo`."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from importlib import import_module
from typing import Any

from bridge.config.fields import Endpoint

STOP_TIME = 0.3


def is_installed() -> bool:
    try:
        import_module("amqtt.broker")
    except ImportError:
        return False
    return True


def _log_unless_delivery(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """amqtt sends each message in a task that nothing awaits, and that fails if the client has just left."""
    task = context.get("future")
    coroutine = task.get_coro() if isinstance(task, asyncio.Task) else None
    if getattr(coroutine, "__qualname__", None) != "ProtocolHandler.mqtt_publish":
        loop.default_exception_handler(context)


@asynccontextmanager
async def broker(endpoint: Endpoint) -> AsyncIterator[None]:
    from bridge.demo.amqtt_retained import OwnRetainedBroker

    # It logs as an error each client that leaves without a goodbye.
    logging.getLogger("amqtt").setLevel(logging.CRITICAL + 1)
    asyncio.get_running_loop().set_exception_handler(_log_unless_delivery)
    server = OwnRetainedBroker(
        {
            "listeners": {"default": {"type": "tcp", "bind": str(endpoint)}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await server.start()
    try:
        yield
    finally:
        with suppress(TimeoutError):
            await asyncio.wait_for(server.shutdown(), STOP_TIME)
