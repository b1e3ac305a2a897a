"""A running site: its ports, devices and outputs, and the reload that changes them."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from bridge.api.line import LineSettings
from bridge.config.locations import locate
from bridge.config.plan import DevicePlan, Site
from bridge.engine.audit import AuditLog
from bridge.engine.output_set import OutputSet
from bridge.engine.runner import DeviceRunner
from bridge.engine.state_dir import make_state_dir
from bridge.engine.writer import Writer
from bridge.model.errors import StartError
from bridge.model.hub import OutputStatus, PortStatus
from bridge.model.tags import Batch, Device, Tag
from bridge.model.writes import Caller, WriteResult
from bridge.ports.address import PortAddress
from bridge.ports.connection import opener_for
from bridge.ports.port import Port

log = logging.getLogger("tagbridge")

# How long a read or write that is under way may go on when its device is stopped.
STOP_GRACE = 0.35
RELOAD_GRACE = 15.0
_GOLDEN_RATIO = 0.618034  # its multiples spread evenly, however many there are


@dataclass(frozen=True)
class Changes:
    """What a reload did."""

    added: list[str]
    removed: list[str]
    changed: list[str]
    needs_restart: list[str]  # keys of the site file whose old values stay in force

    def __str__(self) -> str:
        groups = {"added": self.added, "removed": self.removed, "changed": self.changed}
        said = "; ".join(f"{verb} {', '.join(names)}" for verb, names in groups.items() if names)
        restart = f". A restart is needed for the changes to: {', '.join(self.needs_restart)}"
        return (said or "no device has changed") + restart * bool(self.needs_restart)


def _wire(settings: LineSettings) -> LineSettings:
    """The settings that belong to the port, without those that each device has for itself."""
    return replace(settings, timeout=0.0, retries=0, gap=0.0)


class Bridge:
    """Implements `Hub`. Use it as `async with Bridge(site) as bridge`."""

    def __init__(self, site: Site, watch: Callable[[Batch], None] | None = None) -> None:
        self.site = site
        self.runners: dict[str, DeviceRunner] = {}
        self.devices: dict[str, Device] = {}
        self.outputs = OutputSet()
        self._watch = watch
        self._ports: dict[PortAddress, tuple[Port, LineSettings]] = {}
        self._audit = AuditLog(site.state_dir)
        self._writer = Writer(self.runners, self._audit)
        self._reload: asyncio.Task[Changes] | None = None
        self._is_stopping = False

    @property
    def name(self) -> str:
        return self.site.name

    @property
    def state_dir(self) -> Path:
        return make_state_dir(self.site.state_dir)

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
        return [port.status() for port, _ in self._ports.values()]

    def output_status(self) -> Mapping[str, OutputStatus]:
        return self.outputs.status()

    async def __aenter__(self) -> Self:
        runners = [DeviceRunner(plan, self._publish) for plan in self.site.devices.values()]
        self._enrol(runners)
        try:
            await self.outputs.start(self.site.outputs, self)
        except BaseException:
            await self.outputs.stop()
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
        await asyncio.gather(
            self.outputs.stop(), *(port.connection.close() for port, _ in self._ports.values())
        )
        await asyncio.to_thread(self._audit.close)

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
        old = self.site
        fixed: dict[str, tuple[object, object]] = {
            "name": (old.name, new.name),
            "state_dir": (old.state_dir, new.state_dir),
        }
        fixed |= {key: (old.outputs.get(key), new.outputs.get(key)) for key in {*old.outputs, *new.outputs}}
        changes = Changes(
            [name for name in new.devices if name not in old.devices],
            [name for name in old.devices if name not in new.devices],
            [name for name, plan in new.devices.items() if old.devices.get(name, plan) != plan],
            sorted(key for key, (before, after) in fixed.items() if before != after),
        )
        fresh = [new.devices[name] for name in (*changes.changed, *changes.added)]
        runners = [DeviceRunner(plan, self._publish) for plan in fresh]
        leaving = [self.runners[name] for name in (*changes.changed, *changes.removed)]
        await asyncio.gather(*(each.stop("the site was reloaded", RELOAD_GRACE) for each in leaving))
        self.site = replace(old, devices=new.devices)
        await self._close_unwanted_ports()
        by_name = self.runners | {runner.plan.name: runner for runner in runners}
        self._enrol(by_name[name] for name in new.devices)
        for name, runner in self.runners.items():
            runner.plan.setup.neighbours[:] = new.devices[name].setup.neighbours
        await self.outputs.update_devices(
            [each.device for each in leaving], [each.device for each in runners]
        )
        self._start(runners)
        log.info("reloaded: %s", changes)
        return changes

    def _enrol(self, runners: Iterable[DeviceRunner]) -> None:
        by_name = {runner.plan.name: runner for runner in runners}
        self.runners.clear()
        self.runners.update(by_name)
        self.devices.clear()
        self.devices.update({name: runner.device for name, runner in by_name.items()})

    def _start(self, runners: Iterable[DeviceRunner]) -> None:
        for runner in runners:
            if runner.plan.spec.enabled:
                runner.start(self._port_of(runner.plan))
            else:
                runner.table.go_out_of_service("it is disabled in the site file")

    def _port_of(self, plan: DevicePlan) -> Port:
        if plan.port not in self._ports:
            opener = opener_for(plan.port, plan.adapter.schemes.get(plan.port.scheme), plan.setup.options)
            self._ports[plan.port] = (
                Port(plan.port, plan.setup.settings, opener, len(self._ports) * _GOLDEN_RATIO % 1),
                _wire(plan.setup.settings),
            )
        return self._ports[plan.port][0]

    async def _close_unwanted_ports(self) -> None:
        """A port stays open while a device still runs on it, or one is to come with the same settings."""
        plans = [plan for plan in self.site.devices.values() if plan.spec.enabled]
        wanted = {(plan.port, _wire(plan.setup.settings)) for plan in plans if plan.port.has_baud_rate}
        for address, (port, settings) in list(self._ports.items()):
            if not port.connection.watchers and (address, settings) not in wanted:
                del self._ports[address]
                await port.connection.close()

    def _publish(self, batch: Batch) -> None:
        self.outputs.publish(batch)
        if self._watch:
            self._watch(batch)
