"""Carries out a scan's plan on a port."""

import asyncio
import logging
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from bridge.api.adapter import Found
from bridge.api.driver import Address
from bridge.api.line import LineSettings
from bridge.api.link import Link, Receiver
from bridge.model.errors import BadReply, BridgeError, PortDown
from bridge.ports.address import RFC2217, SERIAL
from bridge.ports.connection import opener_for
from bridge.ports.line import DeviceLine
from bridge.ports.port import Port, Station
from bridge.ports.turns import LineStatistics
from bridge.scanning.plan import Family, Plan, Stage, Wire

log = logging.getLogger("tagbridge.scan")

# A device server that takes one client may need a moment to notice that the last one has left.
REOPEN_PATIENCE = 3.0
MAX_FOUND = 1000
KEPT_BYTES = 65536


class Sighting(NamedTuple):
    family: Family
    settings: LineSettings
    found: Found


class Traffic:
    """The first bytes each way, to tell a dead line from an echo and from noise."""

    def __init__(self) -> None:
        self.sent = bytearray()
        self.received = bytearray()


class _Tap:
    """Stands between a port and its link, as both `Link` and `Receiver`."""

    link: Link

    def __init__(self, traffic: Traffic, receiver: Receiver) -> None:
        self._traffic = traffic
        self._receiver = receiver

    def write(self, data: bytes) -> None:
        self._traffic.sent += data[: KEPT_BYTES - len(self._traffic.sent)]
        self.link.write(data)

    def received(self, data: bytes) -> None:
        self._traffic.received += data[: KEPT_BYTES - len(self._traffic.received)]
        self._receiver.received(data)

    def close(self) -> None:
        self.link.close()

    def lost(self, reason: str) -> None:
        self._receiver.lost(reason)


class Search:
    """Its attributes hold what is known so far, also if `run` is cancelled or fails."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.sightings: list[Sighting] = []
        self.tried: dict[tuple[str, Wire, Address], LineSettings] = {}
        self.traffic = Traffic()
        self.on_probe: Callable[[Stage, Address, int], None] = lambda stage, address, left: None
        self.on_sighting: Callable[[Sighting], None] = lambda sighting: None
        self._standings: dict[str, LineStatistics] = defaultdict(LineStatistics)
        self._broken: set[str] = set()
        owner = plan.families[0]
        self._opener = opener_for(plan.port, owner.adapter.schemes.get(plan.port.scheme), owner.options)

    async def run(self) -> None:
        """Raises PortDown."""
        stages = deque(self.plan.stages())
        port = Port(self.plan.port, stages[0].settings, self._open)
        try:
            await port.connection.settled.wait()
            if port.connection.problem:
                raise PortDown(f"{port.name} cannot be opened: {port.connection.problem}")
            while stages:
                stage, was_silent = stages.popleft(), not self.sightings
                await self._work_through(port, stage, sum(len(each.addresses) for each in stages))
                if was_silent and self.sightings:
                    stages = deque(self.plan.after(stage, self.tried))
        finally:
            await port.connection.close()

    async def _open(self, settings: LineSettings, receiver: Receiver) -> Link:
        tap = _Tap(self.traffic, receiver)
        tap.link = await self._opener(settings, tap)
        return tap

    async def _work_through(self, port: Port, stage: Stage, later: int) -> None:
        """It ends early at the scan's first answer, which changes the plan."""
        family, wire, was_silent = stage.family, Wire.of(stage.settings), not self.sightings
        in_force = port.connection.settings
        rts_differs = in_force.rts != stage.settings.rts and self.plan.port.scheme == SERIAL
        if (Wire.of(in_force) != wire or rts_differs) and not await self._try_settings(port, stage.settings):
            return
        standing = self._standings[family.name]
        station = Station(
            family.name,
            standing,
            family.scanner.framer_for(self.plan.port.scheme),
            family.adapter.redactor,
            lambda e: self._give_up(family, e),
        )
        line = DeviceLine(port, station, stage.settings)
        try:
            for position, address in enumerate(stage.addresses):
                if family.name in self._broken or (was_silent and self.sightings):
                    return
                self.on_probe(stage, address, later + len(stage.addresses) - position)
                for found in await self._probe(line, family, address):
                    found = replace(found, options={**family.given, **found.options})
                    self._note(Sighting(family, stage.settings, found))
                self.tried[family.name, wire, address] = stage.settings
        finally:
            line.close()

    async def _try_settings(self, port: Port, settings: LineSettings) -> bool:
        """False if a device server refuses them. The port is then open at its earlier settings."""
        earlier = port.connection.settings
        await port.change_settings(settings)
        if self.plan.port.scheme != RFC2217:
            return True
        try:
            await _wait_until_open(port)
        except PortDown:
            refusal = port.connection.problem
            await port.change_settings(earlier)
            await _wait_until_open(port)
            log.warning("%s is left out: %s", settings, refusal)
            return False
        return True

    async def _probe(self, line: DeviceLine, family: Family, address: Address) -> Sequence[Found]:
        """Once more if a reply was damaged, or the link was lost while one could have come."""
        for _ in range(2):
            await _wait_until_open(line.port)
            link = line.port.connection.link
            try:
                return await family.scanner.probe(line, address, self.plan.port.scheme)
            except BridgeError as error:
                if line.port.connection.link is link and not isinstance(error, BadReply):
                    break
            except Exception as error:  # noqa: BLE001 - an adapter's scanner
                self._give_up(family, error)
                break
        return ()

    def _give_up(self, family: Family, error: Exception) -> None:
        if family.name not in self._broken:
            self._broken.add(family.name)
            log.error("the scanner of %s raised %r and is left out; tell its author", family.name, error)

    def _note(self, new: Sighting) -> None:
        known = (each.found for each in self.sightings if each.family is new.family)
        if not any(self._is_same(each, new.found) for each in known) and len(self.sightings) < MAX_FOUND:
            self.sightings.append(new)
            self.on_sighting(new)

    def _is_same(self, one: Found, other: Found) -> bool:
        if one.address == other.address:
            return True
        # Behind a gateway, one instrument can answer at two addresses.
        is_twin = bool(one.serial_number) and one == replace(other, address=one.address)
        return is_twin and not self.plan.port.has_baud_rate


async def _wait_until_open(port: Port) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(REOPEN_PATIENCE):
            while port.connection.link is None:
                await asyncio.sleep(0.01)
    if port.connection.link is None:
        raise PortDown(f"{port.name} was lost: {port.connection.problem or 'it does not open again'}")
