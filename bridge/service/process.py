"""A bridge as a process: its loop, lock, signals and control socket."""

import asyncio
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from bridge.config.plan import Site
from bridge.engine.reload import Changes
from bridge.engine.runtime import Bridge
from bridge.engine.stall_guard import stall_guard
from bridge.engine.state_dir import lock_state_dir
from bridge.model.errors import StartError
from bridge.service import systemd
from bridge.service.control import Message, Progress, serve_commands
from bridge.service.memory import give_back_freed_memory
from bridge.service.record_requests import ANSWERS
from bridge.service.requests import carry_out

T = TypeVar("T")

log = logging.getLogger("tagbridge")

# A thread that is stuck, as in looking up a name, must not keep the process after a signal.
STOP_LIMIT = 1.9
# Python's first threshold is below the number of messages in flight, so it would search them all the time.
GC_THRESHOLDS = (5000, 3, 3)


def run_loop(main: Coroutine[Any, Any, T]) -> T:
    factory: Callable[[], asyncio.AbstractEventLoop]
    try:
        from uvloop import new_event_loop as factory
    except ImportError:
        factory = asyncio.SelectorEventLoop  # MQTT watches its socket, which Windows' default loop cannot
    with asyncio.Runner(loop_factory=factory) as runner:
        return runner.run(main)


def _on_signal(number: int, handler: Callable[[], object]) -> None:
    loop = asyncio.get_running_loop()
    if sys.platform == "win32":
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(handler))
    else:
        loop.add_signal_handler(number, handler)


def stop_on_signals() -> asyncio.Event:
    """An event that SIGINT and SIGTERM set. The process ends within two seconds of either."""
    stop = asyncio.Event()

    def begin_stopping() -> None:
        stop.set()
        last_resort = threading.Timer(STOP_LIMIT, os._exit, (0,))
        last_resort.daemon = True
        last_resort.start()

    for number in (signal.SIGINT, signal.SIGTERM):
        _on_signal(number, begin_stopping)
    return stop


def log_warnings(site: Site) -> None:
    for warning in site.warnings:
        log.warning("%s", warning)


@asynccontextmanager
async def running(site: Site, load_again: Callable[[], Site]) -> AsyncIterator[Bridge]:
    """The bridge, with all that makes it a service. `load_again` gives the site for a reload."""
    bridge = Bridge(site)
    hung_up = asyncio.Event()

    async def reload() -> Changes:
        try:
            new = await asyncio.to_thread(load_again)
        except StartError as error:
            for line in ("the reload is refused, and the old site stays in force", *str(error).splitlines()):
                log.error("%s", line)
            raise
        log_warnings(new)
        changes = await bridge.reload(new)
        give_back_freed_memory()
        return changes

    async def reload_on_hang_up() -> None:
        while await hung_up.wait():
            hung_up.clear()
            try:
                await reload()
            except StartError:
                continue
            except Exception:  # the next SIGHUP must still be heard
                log.exception("the reload failed")

    async def handle(request: Message, progress: Progress) -> Message:
        if request["command"] == "reload":
            return {"changes": str(await reload())}
        if answer := ANSWERS.get(request["command"]):
            return await answer(bridge, request)
        return await carry_out(bridge, request, progress, bridge.site)

    if sys.platform != "win32":
        _on_signal(signal.SIGHUP, hung_up.set)
    with lock_state_dir(site.state_dir):
        log_warnings(site)
        _raise_descriptor_limit()
        bridge.conclude_interrupted_writes()
        async with bridge, serve_commands(site.state_dir, site.path, handle):
            # What start-up built stays for good, and would otherwise be searched by every full collection.
            gc.collect()
            gc.freeze()
            gc.set_threshold(*GC_THRESHOLDS)
            give_back_freed_memory()
            tasks = [asyncio.create_task(each) for each in (reload_on_hang_up(), systemd.feed_watchdog())]
            systemd.notify("READY=1")
            try:
                with stall_guard():
                    yield bridge
            finally:
                systemd.notify("STOPPING=1")
                for task in tasks:
                    task.cancel()


def _raise_descriptor_limit() -> None:
    """The usual 1,024 is too few for hundreds of ports and clients."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 10_240)), hard))
