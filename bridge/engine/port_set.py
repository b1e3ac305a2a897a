"""The ports of a running site. Each is opened for its first device, and closed when a reload leaves it."""

import asyncio
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from bridge.api.line import LineSettings
from bridge.config.plan import DevicePlan
from bridge.model.hub import PortStatus
from bridge.ports.address import PortAddress
from bridge.ports.connection import Opener
from bridge.ports.port import Port

_GOLDEN_RATIO = 0.618034  # its multiples spread evenly, however many there are


def _wire(settings: LineSettings) -> LineSettings:
    """The settings that belong to the port, without those that each device has for itself."""
    return replace(settings, timeout=0.0, retries=0, gap=0.0)


class PortSet:
    def __init__(self, opener: Callable[[DevicePlan], Opener]) -> None:
        self._opener = opener
        self._ports: dict[PortAddress, tuple[Port, LineSettings]] = {}

    def port_of(self, plan: DevicePlan) -> Port:
        if plan.port not in self._ports:
            opener = self._opener(plan)
            self._ports[plan.port] = (
                Port(plan.port, plan.setup.settings, opener, len(self._ports) * _GOLDEN_RATIO % 1),
                _wire(plan.setup.settings),
            )
        return self._ports[plan.port][0]

    def status(self) -> list[PortStatus]:
        return [port.status() for port, _ in self._ports.values()]

    async def close_unwanted(self, left: Collection[PortAddress], devices: Iterable[DevicePlan]) -> None:
        """A port stays open while a device still runs on it, or one is to come with the same settings."""
        plans = [plan for plan in devices if plan.spec.enabled]
        wanted = {(plan.port, _wire(plan.setup.settings)) for plan in plans if plan.port.has_baud_rate}
        for address, (port, settings) in list(self._ports.items()):
            if address in left and not port.connection.watchers and (address, settings) not in wanted:
                del self._ports[address]
                await port.connection.close()

    async def close(self) -> None:
        await asyncio.gather(*(port.connection.close() for port, _ in self._ports.values()))
