"""Stops the devices that a reload replaces, with time for the work that is under way."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence

from bridge.engine.runner import DeviceRunner

# How long a read or write that is under way may go on when its device is stopped.
STOP_GRACE = 0.35
RELOAD_GRACE = 15.0
# Devices that have stopped within this time are replaced together, so that outputs rebuild only once.
RELOAD_WAVE = 0.25


async def replace_in_waves(
    groups: Iterable[Sequence[str]],
    runners: Mapping[str, DeviceRunner],
    replace: Callable[[Sequence[str]], Awaitable[None]],
) -> None:
    """Calls `replace` for the groups that have stopped. A device that is slow holds up only its own group."""
    stopping = {asyncio.create_task(_stop_together(names, runners)): names for names in groups}
    try:
        while stopping:
            stopped, _ = await asyncio.wait(stopping, timeout=RELOAD_WAVE)
            if names := [name for task in list(stopping) if task in stopped for name in stopping.pop(task)]:
                await replace(names)
    finally:
        for task in stopping:
            task.cancel()
        await asyncio.gather(*stopping, return_exceptions=True)


async def _stop_together(names: Sequence[str], runners: Mapping[str, DeviceRunner]) -> None:
    reason = "the site was reloaded"
    leaving = [runners[name] for name in names if name in runners]
    await asyncio.gather(*(each.finish_command(reason, RELOAD_GRACE) for each in leaving))
    is_stuck = any(each.context.commands.running for each in leaving)
    await asyncio.gather(*(each.stop(reason, STOP_GRACE if is_stuck else RELOAD_GRACE) for each in leaving))
