"""The writes and actions that wait for one device."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from bridge.model.writes import Outcome, WriteResult
from bridge.ports.turns import Standing

# After so many with no break they take turns with the polls, which a flood would otherwise starve.
URGENT_IN_A_ROW = 8


@dataclass
class _Command:
    run: Callable[[Any], Awaitable[WriteResult]]  # takes the session
    result: "asyncio.Future[WriteResult]"
    needs_device: bool


class Commands:
    def __init__(self, standing: Standing) -> None:
        self.waiting: deque[_Command] = deque()
        self._standing = standing
        self._running: _Command | None = None
        self._in_a_row = 0

    def __len__(self) -> int:
        return len(self.waiting) + bool(self._running)

    @property
    def is_flooded(self) -> bool:
        return self._in_a_row >= URGENT_IN_A_ROW

    def add(
        self, run: Callable[[Any], Awaitable[WriteResult]], needs_device: bool
    ) -> "asyncio.Future[WriteResult]":
        result: asyncio.Future[WriteResult] = asyncio.get_running_loop().create_future()
        self.waiting.append(_Command(run, result, needs_device))
        self._update_urgency()
        return result

    async def run_next(self, session: object) -> None:
        command = self._running = self.waiting.popleft()
        result = await command.run(session)
        if self._running is command:
            self._in_a_row += 1
            self._conclude(result)

    def interrupt(self, reason: str) -> None:
        self._conclude(
            WriteResult(Outcome.UNKNOWN, f"it was interrupted because {reason}; the outcome is unknown")
        )

    def refuse(self, result: WriteResult, everyone: bool) -> None:
        for command in [each for each in self.waiting if everyone or each.needs_device]:
            self.waiting.remove(command)
            command.result.set_result(result)
        self._update_urgency()

    def _conclude(self, result: WriteResult) -> None:
        if self._running:
            self._running.result.set_result(result)
            self._running = None
        self._update_urgency()

    def _update_urgency(self) -> None:
        if not self:
            self._in_a_row = 0
        self._standing.urgent = bool(self) and not self.is_flooded
