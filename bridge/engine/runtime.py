"""A running site: its ports, devices and outputs, and the reload that changes them."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from bridge.alarms.site_alarms import SiteAlarms
from bridge.config.locations import locate
from bridge.config.outputs.mqtt import MqttSettings
from bridge.config.plan import DevicePlan, Site
from bridge.engine.audit import ATTEMPTS_FILE, Attempt, AuditLog
from bridge.engine.output_set import STOP_TIME, OutputSet
from bridge.engine.port_set import PortSet
from bridge.engine.reload import Changes, compare, entangled
from bridge.engine.runner import DeviceRunner
from bridge.engine.state_dir import make_state_dir
from bridge.engine.states import State
from bridge.engine.stopping import STOP_GRACE, replace_in_waves
from bridge.engine.writer import Writer
from bridge.model.alarms import Alarm
from bridge.model.clock import clock
from bridge.model.errors import StartError
from bridge.model.hub import OutputStatus, PortStatus
from bridge.model.tags import Batch, Device, Tag
from bridge.model.writes import Caller, Outcome, WriteResult
from bridge.ports.connection import Opener, opener_for

if TYPE_CHECKING:
    from bridge.history.recorder import Recorder

log = logging.getLogger("tagbridge")


def real_opener(plan: DevicePlan) -> Opener:
    return opener_for(plan.port, plan.adapter.schemes.get(plan.port.scheme), plan.setup.options)


def _recorder(site: Site) -> "Recorder | None":
    if not site.history:
        return None
    from bridge.history.recorder import Recorder  # only a site that uses it loads it

    brokers = (each for each in site.outputs.values() if isinstance(each, MqttSettings))
    claimed = sum(each.buffer.max_size for each in brokers if each.buffer.enabled)
    return Recorder(site.history, site.records_dir, claimed)


class Bridge:
    """Implements `Hub`. Use it as `async with Bridge(site) as bridge`."""

    def __init__(
        self,
        site: Site,
        watch: Callable[[Batch], None] | None = None,
        opener: Callable[[DevicePlan], Opener] = real_opener,
    ) -> None:
        self.site = site
        self.runners: dict[str, DeviceRunner] = {}
        self.devices: dict[str, Device] = {}
        self.outputs = OutputSet()
        self._watch = watch
        self._listeners: dict[str, list[DeviceRunner]] = {}  # by the device whose tags their formulas use
        self._ports = PortSet(opener)
        self._audit = AuditLog(site.state_dir, site.is_simulated)
        self._writer = Writer(self.runners, self._audit)
        self.site_alarms = SiteAlarms(
            site.alarms, site.records_dir, self._show_alarm, self._hand_on, self._is_settled
        )
        self.history = _recorder(site)
        self._reload: asyncio.Task[Changes] | None = None
        self._is_stopping = False

    @property
    def name(self) -> str:
        return self.site.name

    @property
    def state_dir(self) -> Path:
        return make_state_dir(self.site.state_dir)

    @property
    def is_simulated(self) -> bool:
        return self.site.is_simulated

    @property
    def alarms(self) -> Mapping[str, Mapping[str, Alarm]]:
        return self.site_alarms.by_device

    async def acknowledge(
        self,
        device: str,
        tag: str,
        activation: str | None,
        comment: str | None,
        caller: Caller,
        only_comment: bool = False,
    ) -> WriteResult:
        verb = "comment" if only_comment else "acknowledge"
        attempt = Attempt(
            self._audit, caller, device=device, tag=tag, alarm=verb, activation=activation, comment=comment
        )
        if caller.refusal:
            return attempt.conclude(WriteResult(Outcome.DENIED, caller.refusal))
        found = self.devices[device].tags.get(tag) if device in self.devices else None
        work = asyncio.ensure_future(
            self.site_alarms.acknowledge(found, activation, comment, caller.who, only_comment)
        )

        def audit(done: "asyncio.Future[WriteResult]") -> None:
            if not done.cancelled():
                attempt.conclude(done.result())

        work.add_done_callback(audit)
        return await asyncio.shield(work)

    async def write(self, device: str, tag: str, value: object, caller: Caller) -> WriteResult:
        return await self._writer.write(device, tag, value, caller)

    async def call(
        self, device: str, action: str, arguments: Mapping[str, object], caller: Caller
    ) -> WriteResult:
        return await self._writer.call(device, action, arguments, caller)

    async def refresh(self, device: str, tags: Sequence[str]) -> None:
        if runner := self.runners.get(device):
            await runner.refresh(tags)

    def locate(self, tag: Tag) -> Mapping[str, object]:
        return locate(self.site, tag.device.spec, tag.spec)

    def port_status(self) -> list[PortStatus]:
        return self._ports.status()

    def output_status(self) -> Mapping[str, OutputStatus]:
        """With what the bridge keeps in `state_dir`, as far as the site uses that."""
        statuses = self.outputs.status()
        if self.alarms:
            statuses["alarms"] = self.site_alarms.status()
        if self.history:
            statuses["history"] = self.history.status()
        if self._audit.problem:
            statuses["audit"] = OutputStatus(str(self.site.state_dir / ATTEMPTS_FILE), self._audit.problem)
        return statuses

    def conclude_interrupted_writes(self) -> None:
        """For the one process that holds the lock on `state_dir`."""
        self._audit.conclude_interrupted()

    async def __aenter__(self) -> Self:
        runners = [DeviceRunner(plan, self._publish) for plan in self.site.devices.values()]
        self._enrol(runners)
        devices, alarms = list(self.devices.values()), self.site_alarms
        alarms.is_kept = not self.site.is_for_one_command
        alarms.update_devices((), devices, alarms.store.load(set_aside=alarms.is_kept))
        if self.history:
            self.history.start(devices)
        try:
            await self.outputs.start(self.site.outputs, self)
        except BaseException:
            await asyncio.gather(self.outputs.stop(), self._stop_records())
            raise
        self._start(runners)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._is_stopping = True
        if self._reload and self._reload.cancel():
            await asyncio.wait([self._reload])
        await asyncio.gather(
            *(each.stop("the bridge has stopped", STOP_GRACE) for each in self.runners.values())
        )
        await asyncio.gather(self.outputs.stop(), self._stop_records(), self._ports.close())
        await asyncio.to_thread(self._audit.close)

    async def _stop_records(self) -> None:
        await asyncio.gather(
            self.site_alarms.stop(STOP_TIME), *([self.history.stop(STOP_TIME)] if self.history else [])
        )

    async def reload(self, new: Site) -> Changes:
        """Stop and start only the devices that differ."""
        while self._reload and not self._reload.done():
            await asyncio.wait([self._reload])
        if not self._is_stopping:
            # In a task of its own, so that only a stop can leave it half done.
            reload = self._reload = asyncio.create_task(self._change_devices(new), name="reload")
            await asyncio.wait([reload])
            if not reload.cancelled():
                return reload.result()
        raise StartError("the bridge is stopping")

    async def _change_devices(self, new: Site) -> Changes:
        changes = compare(self.site, new)
        groups = entangled((*changes.changed, *changes.removed, *changes.added), self.site, new)
        await replace_in_waves(groups, self.runners, lambda names: self._replace(names, new))
        self.site = replace(self.site, devices=new.devices)
        self._enrol([self.runners[name] for name in new.devices])
        log.info("reloaded: %s", changes)
        return changes

    async def _replace(self, names: Sequence[str], new: Site) -> None:
        """Those of these devices that were running have stopped."""
        leaving = [self.runners[name] for name in names if name in self.runners]
        fresh = {
            name: DeviceRunner(new.devices[name], self._publish) for name in names if name in new.devices
        }
        gone = set(names)
        staying = {name: runner for name, runner in self.runners.items() if name not in gone} | fresh
        runners = [staying[name] for name in {**new.devices, **staying} if name in staying]
        self.site = replace(self.site, devices={runner.plan.name: runner.plan for runner in runners})
        await self._ports.close_unwanted({runner.plan.port for runner in leaving}, self.site.devices.values())
        self._enrol(runners)
        for runner in runners:
            if (plan := new.devices.get(runner.plan.name)) and plan.port == runner.plan.port:
                runner.plan.setup.neighbours[:] = plan.setup.neighbours
        removed, added = [each.device for each in leaving], [each.device for each in fresh.values()]
        self.site_alarms.update_devices(removed, added)
        if self.history:
            self.history.update_devices(removed, added)
        await self.outputs.update_devices(removed, added)
        self._start(list(fresh.values()))

    def _enrol(self, runners: Iterable[DeviceRunner]) -> None:
        by_name = {runner.plan.name: runner for runner in runners}
        self.runners.clear()
        self.runners.update(by_name)
        self.devices.clear()
        self.devices.update({name: runner.device for name, runner in by_name.items()})
        self._listeners = {}
        for runner in by_name.values():
            for name in runner.table.formulas.other_devices:
                self._listeners.setdefault(name, []).append(runner)

    def _start(self, runners: Sequence[DeviceRunner]) -> None:
        for runner in runners:
            if not runner.plan.spec.enabled:
                runner.context.stop("it is disabled in the site file")
            elif runner.plan.has_port:
                runner.start(self._ports.port_of(runner.plan))
            else:
                runner.start_without_port()
        for runner in runners:
            for name in sorted(runner.table.formulas.other_devices & self.devices.keys()):
                runner.hear(Batch(self.devices[name], clock.wall(), (), ()))

    def _publish(self, batch: Batch) -> None:
        if self.site_alarms.by_device:
            self._hand_on(self.site_alarms.hear(batch))
            self.site_alarms.show_changes()
        else:
            self._hand_on(batch)

    def _show_alarm(self, alarm: Alarm) -> None:
        self.outputs.show_alarm(alarm)
        if self.history:
            self.history.note_alarm(alarm)

    def _is_settled(self, name: str) -> bool:
        """Whether a device's `health` is current, and does not merely follow from another that is offline."""
        runner = self.runners[name]
        others = (self.devices.get(each) for each in runner.table.formulas.other_devices)
        is_online = runner.context.state is State.ONLINE and runner.table.health_is_known
        return is_online and all(each and each.online for each in others)

    def _hand_on(self, batch: Batch) -> None:
        self.outputs.publish(batch)
        if self.history:
            self.history.publish(batch)
        if self._watch:
            self._watch(batch)
        for runner in self._listeners.get(batch.device.name, ()):
            runner.hear(batch)
