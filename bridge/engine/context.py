"""What a device keeps while its drivers come and go."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass, field

from bridge.config.plan import DevicePlan
from bridge.engine.ageing import Ageing
from bridge.engine.commands import Commands
from bridge.engine.schedule import Schedule
from bridge.engine.tag_table import TagTable
from bridge.model.quality import Quality
from bridge.model.writes import Outcome, WriteResult
from bridge.ports.port import Port
from bridge.ports.turns import Standing


@dataclass
class DeviceContext:
    plan: DevicePlan
    port: Port
    standing: Standing
    table: TagTable
    schedule: Schedule
    ageing: Ageing
    commands: Commands
    log: logging.Logger
    after_poll: Callable[[float], None]
    tried: asyncio.Event = field(default_factory=asyncio.Event)  # the first attempt to connect has ended
    _logged: Quality | None = None  # the kind of trouble that the log has been told of

    def go_online(self) -> None:
        self.log.info("online")
        self._logged = None
        self.tried.set()
        self.table.go_online()

    def go_offline(self, quality: Quality, problem: str, log: bool = True) -> None:
        if log and self._logged is not quality:
            self.log.warning("offline: %s", problem)
        self._logged = quality
        self.table.go_offline(quality, problem)
        self.turn_away(problem)

    def turn_away(self, problem: str, everyone: bool = False) -> None:
        """Nothing that needs the device is carried out later. `everyone`: nor what needs only the line."""
        self.tried.set()
        self.commands.refuse(
            WriteResult(Outcome.OFFLINE, f"{self.plan.name} is offline: {problem}"), everyone
        )
        self.schedule.release_waiters()
