"""Finds values that are overdue. It trusts only the monotonic clock, and no adapter."""

import logging
import math
from collections.abc import Callable

from bridge.api.parameters import Rate
from bridge.engine.jobs import RecentTimes, Step
from bridge.engine.schedule import Schedule
from bridge.engine.tag_table import TagTable
from bridge.model.clock import clock
from bridge.model.quality import Quality
from bridge.model.tags import Tag
from bridge.ports.line import DeviceLine

PERIODS_UNTIL_STALE = 3
# A stale value is given up after this many periods, and no sooner than this long after it turned stale.
PERIODS_UNTIL_BAD = 10
SECONDS_UNTIL_BAD = 30.0
SLOW_POLLS_UNTIL_LOGGED = 10
TOO_SLOW = 1.1  # times the period; reads that fill idle time can delay a poll a little


class Ageing:
    """*Healthy time* is what the device has spent in answered reads: in its own, or waiting for others'."""

    def __init__(self, table: TagTable, schedule: Schedule, log: logging.Logger) -> None:
        self.periods: dict[str, float] = {}  # by parameter, as the driver has stated them
        self.look_by: Callable[[float], None] = lambda moment: None  # asks for a `check` by then
        self._table = table
        self._schedule = schedule
        self._log = log
        self._line: DeviceLine | None = None
        self._poll_times = RecentTimes()
        self._turns = RecentTimes()  # on the line, of any step
        self._poll_mark = 0.0
        self._slow_polls = 0
        table.is_overdue = self.is_overdue

    @property
    def achieved_period(self) -> float:
        """The time that the line needs for a poll, if it is too slow for the one asked; otherwise 0."""
        needed = (
            self._poll_times.usual
            if self._poll_times.usual < math.inf
            else self._healthy_time - self._poll_mark
        )
        return needed if needed > TOO_SLOW * self._schedule.fastest else 0.0

    @property
    def _healthy_time(self) -> float:
        return self._line.healthy_time if self._line else 0.0

    def restart(self, line: DeviceLine) -> None:
        self._line = line
        self._poll_mark = line.healthy_time
        for job, _ in self._schedule.regular:
            for step in job.steps:
                step.began = math.inf

    def had_turn(self, step: Step, began: float) -> None:
        line = self._line
        assert line
        step.began = began
        step.line_mark = line.healthy_time if line.first_turn_mark is None else line.first_turn_mark
        if line.longest_turn:
            step.turns.add(line.longest_turn)
            self._turns.add(line.longest_turn)
            line.usual_turn = self._turns.usual

    def poll_ended(self) -> None:
        healthy_time = self._healthy_time
        self._poll_times.add(taken := healthy_time - self._poll_mark)
        self._poll_mark = healthy_time
        if self._slow_polls < SLOW_POLLS_UNTIL_LOGGED:
            self._slow_polls = self._slow_polls + 1 if taken > TOO_SLOW * self._schedule.fastest else 0
            if self._slow_polls == SLOW_POLLS_UNTIL_LOGGED:
                self._log.warning(
                    "the line is too slow for a poll every %.3g s; it achieves about %.3g s",
                    self._schedule.fastest,
                    self.achieved_period,
                )

    def is_overdue(self, parameter: str, read_at: float) -> bool:
        """Of a reading that is only now on its way to its tags."""
        job = self._schedule.job_of.get(parameter)
        if not job or isinstance(job.rate, Rate):
            return False
        period = max(job.rate, self.achieved_period, self.periods.get(parameter, 0.0))
        overdue_at = read_at + self._oldest(job.step_of(parameter), period, read_at)
        self.look_by(overdue_at)
        return clock.monotonic() >= overdue_at

    def check(self, now: float) -> float:
        """Degrade what is overdue, and return the seconds until something next can be."""
        achieved = self.achieved_period
        stated = {tag: seconds for name, seconds in self.periods.items() for tag in self._table.tags_of(name)}
        stale: list[Tag] = []
        given_up: list[Tag] = []
        soonest = math.inf
        for job, asked in self._schedule.regular:
            soonest = min(soonest, PERIODS_UNTIL_STALE * asked)
            for step in job.steps:
                read_at, period, left = math.nan, 0.0, 0.0
                for tag in step.tags:
                    if tag.value is None:
                        continue
                    if tag.read_at != read_at or stated:  # the tags of one reply are mostly alike
                        read_at, period = tag.read_at, max(asked, achieved, stated.get(tag, 0.0))
                        left = self._oldest(step, period, read_at) - (now - read_at)
                    if left > 0:
                        soonest = left if left < soonest else soonest
                    elif now - read_at > PERIODS_UNTIL_BAD * period and -left > SECONDS_UNTIL_BAD:
                        given_up.append(tag)
                    elif tag.quality is not Quality.STALE:
                        stale.append(tag)
        if stale or given_up:
            self._table.degrade(stale, Quality.STALE)
            self._table.degrade(given_up, Quality.NO_COMMUNICATION)
            self._table.send(complete=True)
        return soonest

    def _oldest(self, step: Step, period: float, read_at: float) -> float:
        """The age at which a value is overdue. One that only waits its turn on a healthy line is not."""
        usual = PERIODS_UNTIL_STALE * period
        if read_at < step.began:
            return usual  # its last turn did not bring it
        # The turn in progress counts as healthy only when it ends, and may take twice the usual time.
        allowance = max(period, 2 * min(self._turns.usual, period))
        return max(usual, self._healthy_time - step.line_mark + allowance)
