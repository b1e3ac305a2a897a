"""Finds values that are overdue. It trusts only the monotonic clock, and no adapter."""

import logging

from bridge.engine.schedule import Schedule
from bridge.engine.tag_table import TagTable
from bridge.model.quality import Quality

PERIODS_UNTIL_STALE = 3
# A stale value is given up after this many periods, or this long if that is later.
PERIODS_UNTIL_BAD = 10
SECONDS_UNTIL_BAD = 30.0
REMEMBERED_POLLS = 4
SLOW_POLLS_UNTIL_LOGGED = 10


class Ageing:
    def __init__(self, table: TagTable, schedule: Schedule, log: logging.Logger) -> None:
        self._table = table
        self._schedule = schedule
        self._log = log
        # What the last polls took of a healthy line, waiting for neighbours included.
        self._poll_times = [0.0] * REMEMBERED_POLLS
        self._polls = 0
        self._mark = 0.0
        self._slow_polls = 0

    def restart(self, line_time: float) -> None:
        self._mark = line_time

    def poll_ended(self, line_time: float) -> None:
        self._polls += 1
        taken = self._poll_times[self._polls % REMEMBERED_POLLS] = line_time - self._mark
        self._mark = line_time
        if self._slow_polls < SLOW_POLLS_UNTIL_LOGGED:
            self._slow_polls = self._slow_polls + 1 if taken > self._schedule.fastest * 1.1 else 0
            if self._slow_polls == SLOW_POLLS_UNTIL_LOGGED:
                self._log.warning(
                    "the line is too slow for a poll every %.3g s; it achieves about %.3g s",
                    self._schedule.fastest,
                    min(self._poll_times),
                )

    def check(self, now: float, line_time: float) -> float:
        """Degrade what is overdue, and return the seconds until something next can be."""
        achieved = max(line_time - self._mark, *self._poll_times)
        stale, given_up, soonest = [], [], float("inf")
        for job, asked in self._schedule.regular:
            period = max(asked, achieved)
            allowed = PERIODS_UNTIL_STALE * period
            soonest = min(soonest, PERIODS_UNTIL_STALE * asked)
            ages = [now - tag.read_at for tag in job.tags if tag.value is not None]
            if max(ages, default=0.0) >= allowed:
                last = max(PERIODS_UNTIL_BAD * period, allowed + SECONDS_UNTIL_BAD)
                overdue = [tag for tag in job.tags if tag.value is not None and now - tag.read_at >= allowed]
                given_up += [tag for tag in overdue if now - tag.read_at >= last]
                stale += [tag for tag in overdue if tag.quality is not Quality.STALE]
                ages = [age for age in ages if age < allowed]
            soonest = min(soonest, allowed - max(ages, default=0.0))
        if stale:
            self._table.degrade(stale, Quality.STALE)
        if given_up:
            self._table.degrade(given_up, Quality.NO_COMMUNICATION)
        return soonest
