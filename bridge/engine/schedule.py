"""What to read from a device next.

Steps are read in rounds. A poll is the round of all regular jobs that are due, and between two polls comes
at most one other round: what a user has asked for, or a job that is seldom read.
"""

import asyncio
import math
from collections.abc import Iterable
from typing import Any

from bridge.api.driver import Driver
from bridge.api.parameters import SERIAL_NUMBER, Rate
from bridge.config.plan import slowness
from bridge.engine.dependencies import Dependencies
from bridge.engine.jobs import Job, Step, in_reading_order
from bridge.model.errors import BridgeError, Refused
from bridge.model.tags import Tag

# Shares of a full line, for all its devices together: for a connection's first reading of what is seldom
# read, and for later ones.
FIRST_READING_SHARE = 0.5
BACKGROUND_SHARE = 0.05
BACKGROUND_PERIOD = 10.0  # the least time between two background readings of one group
# A job that fails rests for as long as it has been failing, up to these.
LONGEST_REST_OF_MEASUREMENT = 10.0
LONGEST_REST_OF_REGULAR = 60.0
LONGEST_REST_OF_SELDOM = 300.0
SHORTEST_REST_OF_SELDOM = 10.0
MAX_REREADS = 2  # of a step in one round, because what its values depend on changed meanwhile
MAX_ORDERS = 64
# The second poll of a connection comes up to this much early, by the port's phase. Otherwise all ports
# would poll at one moment for ever, and each reply would wait for the others to be handled.
SPREAD = 1.0
# Polls fall on whole multiples of this, so that neighbours in time share one wake-up of the process.
GRID = 0.02
_EARLY = 0.002  # timers can fire this much before their time
_SELDOM = (Rate.ONCE, Rate.BACKGROUND)


class Schedule:
    def __init__(self, jobs: list[Job], dependencies: Dependencies) -> None:
        self.jobs = jobs
        self.job_of = {parameter: job for job in jobs for parameter in job.wanted}
        self.regular = [(job, job.rate) for job in jobs if not isinstance(job.rate, Rate)]
        self.fastest = min((period for _, period in self.regular), default=math.inf)
        self.began_at = 0.0  # the present connection
        self.phase = 0.0  # from 0 to 1, the same for all devices of a port
        self.is_extra = False  # the last step that `next` gave is read for another's sake
        self._dependencies = dependencies
        self._due = {period: 0.0 for _, period in self.regular}
        self._lead = 0.0
        self._steps: list[Step] = []  # what is left of the round
        self._extras: list[Step] = []  # these go first
        self._rereads: list[Step] = []  # of this round
        self._was_poll = False  # the last round
        self._was_hurried = False
        self._orders: dict[tuple[Step, ...], list[Step]] = {}
        self._forced: dict[Job, None] = {}  # part of the next poll
        self._asked: dict[tuple[Job, ...], asyncio.Future[None]] = {}  # by users
        self._serving: tuple[Job, ...] | None = None  # the one of those that this round is for
        self._unread: dict[Job, None] = {}
        self._never_read: set[Job] = set()  # on this connection
        self._background = [job for job in jobs if job.rate is Rate.BACKGROUND]
        self._background_at = 0.0
        self._unread_at = 0.0
        # Jobs whose group is also read by a faster one, which may bring their parameters along.
        fastest_of = {
            job.group: job.rate for job in sorted(jobs, key=lambda j: slowness(j.rate), reverse=True)
        }
        self._shadowed = {job for job in jobs if job.rate != fastest_of[job.group]}

    @property
    def is_in_round(self) -> bool:
        return bool(self._steps or self._extras)

    @property
    def is_awaited(self) -> bool:
        """A user waits for the present round."""
        return self._serving is not None

    def seldom_read_tags(self) -> list[Tag]:
        return [tag for job in self.jobs if isinstance(job.rate, Rate) for tag in job.tags]

    def begin(self, now: float) -> None:
        """A new connection: everything is to be read."""
        self.began_at = now
        self._lead = self.phase * min(self.fastest, SPREAD)
        if 5 * GRID <= self.fastest < math.inf:
            self._lead += (now + self.fastest - self._lead) % GRID
        self._due = dict.fromkeys(self._due, now)
        for queue in (self._steps, self._extras, self._rereads, self._unread):
            queue.clear()
        for job in self.jobs:
            job.not_before, job.read_at, job.answers, job.failing_since = 0.0, now, False, None
        self._was_poll = self._was_hurried = False
        self._serving = None
        self._forced = {job: None for job in self.jobs if SERIAL_NUMBER in job.wanted and job.rate in _SELDOM}
        self.reread_seldom_jobs(now)
        self._never_read = set(self._unread)
        self._unread_at = now

    def reread_seldom_jobs(self, now: float) -> None:
        for job in self.jobs:
            if job.rate in _SELDOM:
                job.read_at = now
                self._unread[job] = None

    def refresh(self, groups: Iterable[str], now: float) -> None:
        coming = {step.job for step in self._steps if step is step.job.steps[0]}
        for job in self.jobs:
            if job.group in groups and job.rate is not Rate.ON_DEMAND and job not in coming:
                job.read_at = now
                self._forced[job] = None

    def reread_after_action(self, now: float) -> None:
        """After an action, which may have changed any setting, however seldom it is polled."""
        self._due = dict.fromkeys(self._due, now)
        for job, _ in self.regular:
            job.read_at = now
        self.reread_seldom_jobs(now)

    def take_rereads(self) -> bool:
        """Plan to read again the seldom-read tags that a rule has let go of. Whether there are any."""
        freed = self._dependencies.freed
        jobs = [job for name in freed if (job := self.job_of.get(name)) and job.rate in _SELDOM]
        freed.clear()
        for job in jobs:
            job.read_at = math.inf
            self._unread[job] = None
        return bool(jobs)

    def put_first(self, step: Step) -> None:
        self._extras.insert(0, step)

    def job_to_probe(self, unanswered: Job | None) -> Job | None:
        """Another job by which to tell whether the device is there: best one that has been answering."""
        others = [job for job, _ in self.regular] or [job for job in self.jobs if job.answers]
        others = [job for job in others if job is not unanswered and job.failing_since is None]
        # One that the instrument refuses shows it too.
        others = others or [job for job, _ in self.regular if job.answers]
        group = unanswered.group if unanswered else None
        return max(others, key=lambda job: (job.answers, job.group != group, job.is_essential), default=None)

    def ask(self, jobs: tuple[Job, ...]) -> "asyncio.Future[None]":
        """For a user: have these jobs read in one round. The future ends with it."""
        if jobs not in self._asked:
            self._asked[jobs] = asyncio.get_running_loop().create_future()
        return self._asked[jobs]

    def release_waiters(self) -> None:
        """What users have asked for will not be read."""
        while self._asked:
            self._asked.popitem()[1].set_result(None)

    def is_settled(self, job: Job) -> bool:
        """Nothing has happened that calls for reading it again."""
        return job not in self._unread and job not in self._forced

    def next(self, now: float, driver: Driver[Any]) -> Step | None:
        if not (self._steps or self._extras):
            self._begin_round(self._next_jobs(now), driver)
        if self._steps and not self._extras and (untried := self._dependencies.untried):
            for parameter in sorted(self._steps[0].needs & untried):
                self.job_of[parameter].divide(driver)
                self._add_extra(parameter)
        self.is_extra = bool(self._extras)
        queue = self._extras or self._steps
        return queue.pop(0) if queue else None

    def follow_up(self, now: float) -> set[str]:
        """Add to the round what values wait for, or must be read again. Returns what cannot be asked for."""
        dropped = self._dependencies.dropped
        for step in dict.fromkeys(self.job_of[name].step_of(name) for name in sorted(dropped)):
            if self._rereads.count(step) < MAX_REREADS and step not in self._steps:
                self._rereads.append(step)
                self._steps.append(step)
            elif step.job.rate in _SELDOM:
                self._rest(step.job, now + SHORTEST_REST_OF_SELDOM)
        dropped.clear()
        awaited = self._dependencies.awaited() & self.job_of.keys()
        resting = {name for name in awaited if self.job_of[name].not_before > now + _EARLY}
        for parameter in sorted(awaited - resting):
            if not any(parameter in step.wanted for step in self._steps):
                self._add_extra(parameter)
        return resting

    def end_round(self) -> None:
        self._rereads.clear()
        if self._serving and (waiter := self._asked.pop(self._serving, None)):
            waiter.set_result(None)
        self._serving = None
        if self._dependencies.freed:
            self.take_rereads()

    def wake_at(self) -> float:
        soonest = min(self._due.values(), default=math.inf)
        if self._background:
            soonest = min(soonest, self._background_at)
        for job in self._unread:
            soonest = min(soonest, job.not_before)
        return soonest

    def done(self, step: Step, now: float, cost: float, devices_on_line: int) -> None:
        """`cost` is the time for which it had the line."""
        job = step.job
        if not self.is_extra:
            job.read_at = now
        if self._was_poll or self._serving or self.is_extra:
            return
        rest = cost * devices_on_line
        self._background_at = now + rest * (1 / BACKGROUND_SHARE - 1)
        self._never_read.discard(job)
        is_first_reading = not self._never_read.isdisjoint(self._unread)
        self._unread_at = (
            now + rest * (1 / FIRST_READING_SHARE - 1) if is_first_reading else self._background_at
        )

    def failed(self, job: Job, error: BridgeError, now: float) -> None:
        """It is asked for less and less often, but for a measurement that is refused: that is cheap."""
        if job.failing_since is None:
            job.failing_since = now
        lasted = now - job.failing_since
        if isinstance(job.rate, Rate):
            rest = min(max(lasted, SHORTEST_REST_OF_SELDOM), LONGEST_REST_OF_SELDOM)
        elif job.is_essential:
            rest = 0.0 if job.answers else min(lasted, LONGEST_REST_OF_MEASUREMENT)
        else:
            rest = min(lasted, LONGEST_REST_OF_REGULAR)
        self._rest(job, now + max(rest, error.retry_after if isinstance(error, Refused) else 0.0))

    def _rest(self, job: Job, until: float) -> None:
        job.not_before = until
        self._never_read.discard(job)
        if job.rate in _SELDOM:
            job.read_at = math.inf
            self._unread[job] = None

    def _add_extra(self, parameter: str) -> None:
        if (step := self.job_of[parameter].step_of(parameter)) not in self._extras:
            self._extras.append(step)

    def _begin_round(self, jobs: Iterable[Job], driver: Driver[Any]) -> None:
        steps: list[Step] = []
        for job in jobs:
            self._unread.pop(job, None)
            job.divide(driver)
            steps += job.steps
        if self._dependencies and len(steps) > 1:
            key = tuple(steps)
            if key not in self._orders:
                if len(self._orders) >= MAX_ORDERS:
                    self._orders.clear()
                self._orders[key] = in_reading_order(steps)
            steps = self._orders[key]
        self._steps.extend(steps)

    def _next_jobs(self, now: float) -> Iterable[Job]:
        # What the driver has asked for goes first, but never twice running.
        self._was_hurried = bool(self._forced) and not self._was_hurried
        if self._was_poll and not self._was_hurried and (jobs := self._other(now, idle=False)):
            self._was_poll = False
            return jobs
        poll = self._poll(now)
        self._was_poll = bool(poll)
        return poll or self._other(now, idle=True)

    def _poll(self, now: float) -> list[Job]:
        jobs = [job for job in self._forced if job.not_before <= now] if self._forced else []
        self._forced.clear()
        periods = [period for period, due in self._due.items() if due <= now + _EARLY]
        for period in periods:
            # A poll that is late by less than its period is made up for; others are skipped.
            due = self._due[period]
            self._due[period] = (due if now - due < period else now) + period - self._lead
        if periods:
            self._lead = 0.0
            jobs += [
                job
                for job, period in self.regular
                if period in periods
                and job.not_before <= now + _EARLY
                and job not in jobs
                and not (job in self._shadowed and self._came_along(job, now))
            ]
        return jobs

    def _came_along(self, job: Job, now: float) -> bool:
        """Whether other reads have brought all its tags since its last turn."""
        if job.tags and min(tag.read_at for tag in job.tags) > job.read_at:
            job.read_at = now
            return True
        return False

    def _other(self, now: float, idle: bool) -> tuple[Job, ...]:
        if self._asked:
            self._serving = next(iter(self._asked))
            return self._serving
        if self._unread and (idle or now >= self._unread_at):
            for job in [job for job in self._unread if job.not_before <= now + _EARLY]:
                if not self._came_along(job, now):
                    return (job,)
                del self._unread[job]
        if not self._background or now + _EARLY < self._background_at:
            return ()
        job = self._background[0]
        is_free = job.not_before <= now and job not in self._unread
        if is_free and now + _EARLY < job.read_at + BACKGROUND_PERIOD:
            self._background_at = job.read_at + BACKGROUND_PERIOD
            return ()
        self._background.append(self._background.pop(0))
        self._background_at = now + 0.1
        return (job,) if is_free and not (job in self._shadowed and self._came_along(job, now)) else ()
