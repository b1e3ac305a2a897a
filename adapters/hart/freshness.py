"""How old a reading is, and at which period it is renewed."""

from collections.abc import Callable
from dataclasses import dataclass

from adapters.hart import codec
from adapters.hart.codec import Frame
from adapters.hart.quality import Values
from adapters.hart.stamps import Stamp
from bridge.plugin import Reporter, clock


@dataclass
class _SlowReading:
    judge: Callable[[], Values]
    shown: Values  # of its readings, those that nothing has renewed since
    read_at: float


class Freshness:
    """Readings pass here on their way out, so that each ages by the period at which it is really renewed."""

    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter
        self._stamps: dict[str, Stamp] = {}  # these outlast a connection, as a frozen cache does
        self._periods: dict[str, float] = {}
        self._repeated: dict[str, tuple[int | None, Values]] = {}
        self._slow_readings: list[_SlowReading] = []

    def forget(self, is_same_device: bool) -> None:
        """A new connection."""
        self._periods, self._repeated, self._slow_readings = {}, {}, []
        if not is_same_device:
            self._stamps.clear()

    def stamp(self, variable: str) -> Stamp:
        if variable not in self._stamps:
            self._stamps[variable] = Stamp()
        return self._stamps[variable]

    def fresh(self, found: Values, period: float = 0.0) -> Values:
        """Readings that are new, and are renewed every `period`, or else whenever they are asked for."""
        for name in found if period or self._periods else ():
            if self._periods.get(name, 0.0) != period:
                self._periods[name] = period
                self._reporter.set_period(name, period)
        for each in self._slow_readings:
            each.shown = {name: reading for name, reading in each.shown.items() if name not in found}
        self._slow_readings = [each for each in self._slow_readings if each.shown]
        return found

    def stamped(self, variable: str, source: str, reply: Frame, found: Values) -> Values:
        """Nothing if the reply is no new reading. Should it say something new, that goes out with its age."""
        stamp = self.stamp(variable)
        is_new = stamp.is_new(codec.time_stamp(reply.data) if reply.command == 9 else None)
        before, self._repeated[source] = self._repeated.get(source), (stamp.ticks, dict(found))
        if is_new:
            return self.fresh(found, stamp.period)
        if before != self._repeated[source]:
            self._reporter.publish(self.fresh(found, stamp.period), age=stamp.age)
        if stamp.is_frozen:
            self._reporter.explain("the time stamp of its readings stands still, as in a gateway's cache")
        return {}

    def track_slow(self, judge: Callable[[], Values], period: float) -> Values:
        """Measurements that cannot be asked for again when the device's status changes."""
        found = self.fresh(judge(), period)
        if period:
            self._slow_readings.append(_SlowReading(judge, dict(found), clock.monotonic()))
        return found

    def update_qualities(self) -> None:
        """They must not go on looking better than the device now says."""
        for each in self._slow_readings:
            if changed := {k: new for k, new in each.judge().items() if each.shown.get(k, new) != new}:
                each.shown |= changed
                self._reporter.publish(changed, age=clock.monotonic() - each.read_at)
