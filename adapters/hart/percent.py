"""The percent of range. Command 2 would nearly double a poll, and a true loop current says the same."""

from adapters.hart.codec import Frame
from adapters.hart.parameters import PERCENT
from adapters.hart.quality import OFF_THE_SIGNAL, Condition, Values, number, of_reply
from bridge.plugin import Quality, Reading, Reporter, Value, bad, clock, worst

COMPARISON_PERIOD = 120.0  # of the percent of range with the loop current that stands in for it
TOLERANCE = 0.05
# In mA. Near either end, a square root or a low-flow cut-off gives the same as a straight line.
TELLING_CURRENTS = (4.8, 19.2)


def _percent_at(current: float) -> float:
    return round((current - 4) / 16 * 100, 4)


def _is_signal(status: int, current: float) -> bool:
    """Whether the loop current follows the process. Exactly 4 mA may be a parked or cut-off one."""
    return not status & OFF_THE_SIGNAL and current != 4 and 3.8 < current < 20.5


class Percent:
    def __init__(self, condition: Condition, reporter: Reporter) -> None:
        self._condition = condition
        self._reporter = reporter
        self._follows = False  # the loop current has been seen to give the percent of range
        self._derived = False  # and the last poll took it from there
        self._transfer_function: Value | Reading | None = None
        self._quality: Quality | None = None  # that of pv, when the percent last went out
        self._compared_at = clock.monotonic()

    def forget(self) -> None:
        if self._follows:
            self._reporter.refresh(PERCENT)
        self._follows = self._derived = False

    def note_transfer_function(self, code: Value | Reading) -> None:
        """On HART 5, nothing else may tell of its change."""
        if self._transfer_function not in (None, code):
            self.forget()
        self._transfer_function = code

    def must_be_read(self) -> bool:
        derived, self._derived = self._derived, False
        return not derived or clock.monotonic() - self._compared_at >= COMPARISON_PERIOD

    def compare(self, status: int, current: float, percent: float) -> None:
        self._compared_at = clock.monotonic()
        if _is_signal(status, current):
            agrees = abs(_percent_at(current) - percent) <= TOLERANCE
            telling = TELLING_CURRENTS[0] <= current <= TELLING_CURRENTS[1]
            self._follows = agrees and (telling or self._follows)

    def readings(self, reply: Frame, current: float, percent: float) -> Values:
        """Of command 2."""
        self._quality = self._condition.of_variable("pv")
        return {
            "loop_current": number(current, worst(self._condition.of_loop_current(), of_reply(reply))),
            "percent_of_range": number(percent, worst(self._quality, of_reply(reply))),
        }

    def from_current(self, current: float | None, freshness: Quality) -> Values:
        self._derived = False
        if not (self._follows and current is not None and _is_signal(self._condition.status, current)):
            return self.follow_quality()
        self._derived, self._quality = True, self._condition.of_variable("pv")
        return {"percent_of_range": number(_percent_at(current), worst(self._quality, freshness))}

    def follow_quality(self) -> Values:
        """The last percent must not go on looking better than the variable that it is worked out from."""
        quality = self._condition.of_variable("pv")
        if self._quality in (None, quality):
            return {}
        self._quality = quality
        self._reporter.refresh(PERCENT)
        return {"percent_of_range": bad(quality)} if quality.is_bad else {}
