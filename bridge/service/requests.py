"""What `read`, `write` and `call` do, the same inside a running bridge and on their own."""

import asyncio
from collections.abc import Mapping, Sequence

from bridge.config.patterns import matching
from bridge.config.plan import DevicePlan, Site
from bridge.config.problems import suggest
from bridge.engine.jobs import Job
from bridge.engine.runner import DeviceRunner
from bridge.engine.runtime import Bridge
from bridge.engine.state_dir import make_state_dir
from bridge.model.errors import StartError
from bridge.model.payload import tag_payload
from bridge.model.quality import Quality
from bridge.model.values import from_text
from bridge.model.writes import Caller, Outcome, WriteResult
from bridge.service.control import Message, Progress


def _device(site: Site, name: str) -> DevicePlan:
    if name not in site.devices:
        raise StartError(f"there is no device {name!r}; {suggest(name, site.devices)}")
    return site.devices[name]


def select(site: Site, selectors: Sequence[str]) -> dict[str, list[str]]:
    """Tags by device, for each DEVICE, DEVICE.TAG or DEVICE.GROUP, with * if you like. With none, all."""
    chosen: dict[str, dict[str, None]] = {}
    for selector in selectors or site.devices:
        device, _, pattern = selector.partition(".")
        devices = matching(device, site.devices) or [_device(site, device).name]
        names = {each: [tag.name for tag in site.devices[each].spec.tags] for each in devices}
        found = {
            each: matching(pattern or "*", names[each]) or matching(f"{pattern}.*", names[each])
            for each in devices
        }
        if not any(found.values()):
            known = dict.fromkeys(name for each in names.values() for name in each)
            raise StartError(f"{device} has no tag {pattern!r}; {suggest(pattern, known)}")
        for each in filter(found.get, devices):
            chosen.setdefault(each, {}).update(dict.fromkeys(found[each]))
    return {device: list(names) for device, names in chosen.items()}


async def carry_out_alone(site: Site, request: Message, progress: Progress) -> Message:
    """On a bridge of no more than the request needs, with no outputs."""
    if request["command"] == "read":
        tags = select(site, request["selectors"])
    else:
        make_state_dir(site.state_dir)
        device, _, name = request["target"].partition(".")
        tags = {_device(site, device).name: [name] if request["command"] == "write" else []}
    async with Bridge(site.for_one_command(tags)) as bridge:
        return await carry_out(bridge, request, progress, site)


async def carry_out(bridge: Bridge, request: Message, progress: Progress, site: Site) -> Message:
    if request["command"] == "read":
        return await _read(bridge, select(site, request["selectors"]), progress)
    device, _, name = request["target"].partition(".")
    spec = _device(site, device).spec
    caller = Caller("cli", request["user"], force=request["force"])
    if request["command"] == "write":
        known: Mapping[str, object] = (tags := {tag.name: tag for tag in spec.tags})
        value = request["value"]
        if tag := tags.get(name):
            value = from_text(value, tag.type, tag.names)
        result = await bridge.write(device, name, value, caller)
    else:
        known = spec.actions
        arguments = dict(request["arguments"])
        for each in spec.actions[name].action.arguments if name in spec.actions else ():
            if each.name in arguments:
                arguments[each.name] = from_text(arguments[each.name], each.type, each.names)
        result = await bridge.call(device, name, arguments, caller)
    hints = {Outcome.NOT_FOUND: suggest(name, known), Outcome.DENIED: "name it there, or add --force"}
    if result.outcome in hints:
        result = WriteResult(result.outcome, f"{result.message}; {hints[result.outcome]}")
    return result.payload()


async def _read(bridge: Bridge, chosen: Mapping[str, list[str]], progress: Progress) -> Message:
    runners = [bridge.runners[device] for device in chosen]
    # A bridge for one command also has the devices whose tags a formula needs.
    needed = [each for each in bridge.runners.values() if each.plan.setup.one_shot] or runners
    steps = {runner: _unread(runner, chosen.get(runner.plan.name, ())) for runner in needed}
    done, total = 0, sum(map(len, steps.values()))

    async def read_device(runner: DeviceRunner) -> None:
        nonlocal done
        await runner.tried()
        for names in steps[runner]:
            if not _came_along(runner, names):
                await runner.refresh(names)
            progress(done := done + 1, total)
        # A rule whose source is a formula has its first result only now.
        tags = (runner.device.tags[name] for name in chosen.get(runner.plan.name, ()))
        if waiting := [tag.name for tag in tags if tag.quality is Quality.WAITING and tag.read_at]:
            await runner.refresh(waiting)

    await asyncio.gather(*map(read_device, needed))
    devices = [runner.device for runner in runners]
    return {
        "values": {
            device.name: {name: tag_payload(device.tags[name]) for name in chosen[device.name]}
            for device in devices
        },
        "offline": {
            device.name: device.problem or "it has not answered"
            for device in devices
            if device.spec.enabled and not device.online
        },
    }


def _unread(runner: DeviceRunner, chosen: Sequence[str]) -> list[list[str]]:
    """The tags that must be read for this, request by request. A running bridge has most of them already."""
    steps: dict[frozenset[Job], list[str]] = {}
    for name, binding in runner.table.bindings.items():
        tag = binding.tag
        is_due = name in chosen and (tag.spec.on_demand or tag.quality is Quality.WAITING)
        jobs = frozenset(runner.jobs_for(name))
        if jobs and (is_due or runner.plan.setup.one_shot):
            steps.setdefault(jobs, []).append(name)
    # A formula's inputs come last, so that they are all of one round.
    order = {job: place for place, job in enumerate(runner.schedule.jobs)}
    return [
        steps[jobs] for jobs in sorted(steps, key=lambda jobs: (len(jobs), min(map(order.__getitem__, jobs))))
    ]


def _came_along(runner: DeviceRunner, names: Sequence[str]) -> bool:
    """Whether these were read for another tag's sake, as a rule's source is."""
    tags = (runner.device.tags[name] for name in names)
    return runner.plan.setup.one_shot and all(
        tag.read_at and not runner.table.bindings[tag.name].plan.formula for tag in tags
    )
