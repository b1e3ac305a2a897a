"""Command 9's time stamp, which tells a new reading from one that a gateway's cache repeats."""

from collections import deque
from statistics import median_low

from bridge.plugin import clock

TICKS_A_SECOND = 32_000
DAY = 86_400 * TICKS_A_SECOND
LONGEST_UPDATE = 3600.0  # seconds; no device publishes more seldom
REMEMBERED_MOVES = 5
MISSED_UPDATES = 3


class Stamp:
    """Of one variable. Some devices always send the same one, so it counts only once it has moved."""

    def __init__(self) -> None:
        self.ticks: int | None = None
        self._moved_at = self._seen_at = clock.monotonic()
        self._moves = 0
        self._intervals: deque[float] = deque(maxlen=REMEMBERED_MOVES)

    @property
    def period(self) -> float:
        """At which it moves, or 0. The median, so that one outage does not excuse the next."""
        return median_low(self._intervals) if self._intervals else 0.0

    @property
    def age(self) -> float:
        return clock.monotonic() - self._moved_at

    @property
    def is_moving(self) -> bool:
        return self.age < MISSED_UPDATES * self.period

    @property
    def is_frozen(self) -> bool:
        return self._seen_at - self._moved_at > MISSED_UPDATES * self.period > 0

    def is_new(self, ticks: int | None) -> bool:
        """Whether a reply with this stamp is a new reading."""
        self._seen_at = now = clock.monotonic()
        if ticks is None:
            return True
        if ticks == self.ticks:
            return not self._intervals
        if self.ticks is not None:
            interval, stated = now - self._moved_at, (ticks - self.ticks) % DAY / TICKS_A_SECOND
            # The first stamp may have stood for a while when it was first seen, so its interval is a guess.
            self._moves += 1
            if self._moves == 1 and stated <= LONGEST_UPDATE:
                interval = max(interval, stated)
            elif self._moves == 2:
                self._intervals.clear()
            self._intervals.append(min(interval, LONGEST_UPDATE))
        self.ticks, self._moved_at = ticks, now
        return True
