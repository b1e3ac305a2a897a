"""Remembers the requests on a port whose replies may still come, so that none is taken for another's."""

import time
from collections import deque
from dataclasses import dataclass

from adapters.ascii.codec import Dialect, Message
from bridge.plugin import Line

MAX_OUTSTANDING = 64  # for each device
FORGET_AFTER = 60.0  # seconds


@dataclass(frozen=True, eq=False)
class Try:
    device: str
    dialect: Dialect
    message: Message
    ended: float

    @property
    def deadline(self) -> float:
        return self.ended + self.dialect.options.max_lateness

    def fits(self, line: bytes) -> bool:
        return self.message.fits(line) or self.dialect.refusal(line) is not None


class Outstanding:
    """One device's view. It relies on each instrument answering in the order that it is asked."""

    def __init__(self, line: Line, device: str, dialect: Dialect) -> None:
        self._device = device
        self._dialect = dialect
        self._all: dict[str, deque[Try]] = line.shared.setdefault("ascii.outstanding", {})
        self._own = self._all.setdefault(device, deque(maxlen=MAX_OUTSTANDING))

    def add(self, message: Message, count: int) -> None:
        self._own.extend(Try(self._device, self._dialect, message, time.monotonic()) for _ in range(count))

    def answered(self, line: bytes) -> None:
        """The line may answer the oldest try that it fits. Only those up to there are surely over."""
        if not any(each.fits(line) for each in self._neighbours()):
            while self._own and not self._own.popleft().fits(line):
                pass

    def own_rivals(self, message: Message) -> list[Try]:
        """This device's tries whose replies could pass for those of `message`."""
        while self._own and self._own[0].ended < time.monotonic() - FORGET_AFTER:
            self._own.popleft()
        if message.reads:
            others = (each for each in self._own if each.message.send != message.send)
            return [each for each in others if each.message.resembles(message)]
        # A late error reply would make a command that took effect look refused.
        errors = bool(self._dialect.options.errors)
        return [each for each in self._own if errors or each.message.resembles(message)]

    def neighbouring_rivals(self, message: Message) -> list[Try]:
        return [each for each in self._neighbours() if each.message.resembles(message)]

    def _neighbours(self) -> list[Try]:
        now = time.monotonic()
        others = (tries for tries in self._all.values() if tries is not self._own)
        return [each for tries in others for each in tries if each.deadline > now]

    def give_up(self, tries: list[Try]) -> None:
        for each in tries:
            self._own.remove(each)


def time_left(tries: list[Try]) -> float:
    return max(each.deadline for each in tries) - time.monotonic()
