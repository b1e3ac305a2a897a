"""What to read from a device next."""

import asyncio
import math
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice

from bridge.api.parameters import SERIAL_NUMBER, Rate
from bridge.config.plan import DevicePlan
from bridge.model.tags import Tag

BACKGROUND_SHARE = 0.05  # of the line, for all its devices together
BACKGROUND_PERIOD = 10.0  # the least time between two background readings of one group
# On a full line, the first few of the groups that are read once come one a poll, and the rest in that share.
FIRST_PASS_EAGER = 2
HEARTBEAT = 10.0  # for a device with nothing that is read regularly
# The second poll of a connection comes up to this much early, by the port's phase. Otherwise all ports
# would poll at one moment for ever, and each reply would wait for the others to be handled.
SPREAD = 1.0
_EARLY = 0.002  # timers can fire this much before their time


@dataclass(eq=False)
class Job:
    """The parameters of one group that are read at one rate."""

    group: str
    rate: Rate | float  # seconds, for a regular one
    wanted: frozenset[str]
    tags: list[Tag]
    leads: bool = False  # others depend on it: it holds the serial number, or sets off a rule
    guarded: bool = False  # a rule can spoil its tags
    due: float = 0.0
    not_before: float = 0.0  # the instrument refused it
    read_at: float = 0.0
    answers: bool = False  # its last read had a reply, if only a refusal
    failures: int = 0  # in a row
    restarts: int = 0  # reads in a row that ended in a new connection
    problem: str | None = None  # as logged
    waiters: "list[asyncio.Future[None]]" = field(default_factory=list)

    def __str__(self) -> str:
        names = [tag.name for tag in self.tags] or sorted(self.wanted)
        return names[0] + f" (and {len(names) - 1} more)" * (len(names) > 1)

    def release_waiters(self) -> None:
        while self.waiters:
            if not (waiter := self.waiters.pop()).done():
                waiter.set_result(None)


def make_jobs(plan: DevicePlan, tags: Mapping[str, Tag]) -> list[Job]:
    """In the order of a poll: identity, what sets off rules, and then the adapter's order."""
    setup = plan.setup
    periods: dict[str, Rate | float] = {}
    members: dict[str, list[Tag]] = {name: [] for name in setup.parameters}
    for tag in plan.tags:
        members[tag.parameter.name].append(tags[tag.spec.name])
        rate = tag.period(setup.poll) or tag.rate
        periods[tag.parameter.name] = min(rate, periods.get(tag.parameter.name, rate), key=_slowness)
    leading = {tag.parameter.name for tag in plan.tags if any(r.source == tag.spec.name for r in plan.rules)}
    targets = {name for rule in plan.rules for name in rule.targets}
    if setup.serial_number is not None:
        declared = setup.parameters[SERIAL_NUMBER].rate
        regular = max(setup.poll, HEARTBEAT if isinstance(declared, Rate) else declared)
        periods[SERIAL_NUMBER] = min(regular, periods.get(SERIAL_NUMBER, regular), key=_slowness)
    order = {each.name: index for index, each in enumerate(plan.adapter.parameters(setup.options))}
    names: dict[tuple[str, Rate | float], list[str]] = {}
    for name in sorted(periods, key=lambda name: order.get(name, len(order))):
        rate = Rate.ON_DEMAND if setup.one_shot else periods[name]
        names.setdefault((setup.parameters[name].group, rate), []).append(name)
    jobs = [
        Job(group, rate, frozenset(wanted), [tag for name in wanted for tag in members[name]])
        for (group, rate), wanted in names.items()
    ]
    for job in jobs:
        job.leads = bool(job.wanted & leading) or (
            SERIAL_NUMBER in job.wanted and job.rate is not Rate.ON_DEMAND
        )
        job.guarded = any(tag.name in targets for tag in job.tags)
    if not setup.one_shot and all(isinstance(job.rate, Rate) for job in jobs):
        jobs[0].rate = max(setup.poll, HEARTBEAT)
    return sorted(jobs, key=lambda job: (SERIAL_NUMBER not in job.wanted or not job.leads, not job.leads))


def _slowness(rate: Rate | float) -> tuple[int, float]:
    order = (Rate.BACKGROUND, Rate.ONCE, Rate.ON_DEMAND)
    return (1 + order.index(rate), 0.0) if isinstance(rate, Rate) else (0, rate)


class Schedule:
    """A poll is all regular jobs that are due. Between two polls comes at most one other job."""

    def __init__(self, jobs: list[Job]) -> None:
        self.jobs = jobs
        self.regular = [(job, job.rate) for job in jobs if not isinstance(job.rate, Rate)]
        self.fastest = min((period for _, period in self.regular), default=math.inf)
        self.poll: deque[Job] = deque()  # what is left of the present one
        self.began_at = 0.0  # the present connection
        self.phase = 0.0  # from 0 to 1, the same for all devices of a port
        self._lead = 0.0
        self.in_poll = False  # the last job that `next` gave is part of one
        self._forced: dict[Job, None] = {}  # part of the next poll
        self._asked: dict[Job, None] = {}  # by users
        self._unread: dict[Job, None] = {}
        self._background = deque(job for job in jobs if job.rate is Rate.BACKGROUND)
        self._background_at = 0.0
        self._unread_at = 0.0
        self._eager = 0
        self._hurried = False
        # Jobs whose group is also read by a faster one, which may bring their parameters along.
        self._shadowed = {
            job
            for job in jobs
            if any(each.group == job.group and _slowness(each.rate) < _slowness(job.rate) for each in jobs)
        }

    def begin(self, now: float, failed: Job | None, attempt: int) -> None:
        """A new connection: everything is to be read. `failed` went unanswered in the last one."""
        self.began_at = now
        self._lead = self.phase * min(self.fastest, SPREAD)
        self.poll.clear()
        for job in self.jobs:
            job.due, job.not_before, job.read_at, job.answers = now, 0.0, now, False
        self.in_poll = self._hurried = False
        order = [job for job in self.jobs if job.leads and job.rate is not Rate.ON_DEMAND]
        # Lest one silent group keep the device offline, another goes first; but never ahead of its guard.
        if failed:
            others = [job for job, _ in self.regular if job is not failed]
            if failed.leads:
                seldom = [
                    job for job in self.jobs if job.rate in (Rate.ONCE, Rate.BACKGROUND) and job is not failed
                ]
                others = [job for job in others if not job.guarded] or [
                    job for job in seldom if not job.guarded
                ]
            if others:
                order.insert(0 if failed.leads else len(order), others[attempt % len(others)])
        self._forced = dict.fromkeys(order)
        self._unread.clear()
        self._eager = FIRST_PASS_EAGER
        self.refresh_all(now)

    def refresh_all(self, now: float) -> None:
        for job in self.jobs:
            if job.rate in (Rate.ONCE, Rate.BACKGROUND):
                job.read_at = now
                self._unread[job] = None

    def refresh(self, groups: Iterable[str], now: float) -> None:
        for job in self.jobs:
            if job.group in groups and job.rate is not Rate.ON_DEMAND and job not in self.poll:
                job.read_at = now
                self._forced[job] = None

    def bring_forward(self, now: float) -> None:
        """Every regular job is due now."""
        for job, _ in self.regular:
            job.due, job.read_at = max(now, job.not_before), now

    def read_again(self, tag: Tag) -> None:
        for job in self.jobs:
            if job.rate in (Rate.ONCE, Rate.BACKGROUND) and tag in job.tags:
                self._unread[job] = None

    def call_witness(self, failed: Job, now: float) -> bool:
        """Have another group read next, if there is any: best one that answered when it was last asked."""
        # Of those that this poll has yet to read, only the next: none may overtake what guards it.
        candidates = (*islice(self.poll, 1), *(job for job, _ in self.regular if job not in self.poll))
        others = [job for job in candidates if job.group != failed.group and job.not_before <= now]
        if not others:
            return any(job.group != failed.group for job in self.poll)
        witness = max(others, key=lambda job: job.answers)
        if not self.poll or self.poll[0] is not witness:
            self.poll.appendleft(witness)
        return True

    def ask(self, job: Job) -> None:
        self._asked[job] = None

    def release_waiters(self) -> None:
        """What users have asked for will not be read."""
        self._asked.clear()
        for job in self.jobs:
            job.release_waiters()

    def is_settled(self, job: Job) -> bool:
        """Nothing has happened that calls for reading it again."""
        return job not in self._unread and job not in self._forced

    def next(self, now: float) -> Job | None:
        if not self.poll:
            # What the driver has asked for goes first, but never twice running.
            self._hurried = bool(self._forced) and not self._hurried
            if self.in_poll and not self._hurried and (job := self._other(now, idle=False)):
                self.in_poll = False
                return job
            self._gather(now)
        self.in_poll = bool(self.poll)
        return self.poll.popleft() if self.poll else self._other(now, idle=True)

    def wake_at(self) -> float:
        soonest = self._background_at if self._background else math.inf
        for job, _ in self.regular:
            soonest = min(soonest, job.due)
        for job in self._unread:
            soonest = min(soonest, job.not_before)
        return soonest

    def done(self, job: Job, now: float, cost: float, devices_on_line: int) -> None:
        """`cost` is the time for which it had the line."""
        job.read_at = now
        self._unread.pop(job, None)
        if job in self._asked:
            del self._asked[job]
        elif not self.in_poll:
            self._eager -= 1
            self._background_at = now + cost * devices_on_line * (1 / BACKGROUND_SHARE - 1)
            self._unread_at = now if self._eager > 0 else self._background_at

    def retry(self, job: Job, when: float) -> None:
        """It failed: leave it alone until `when`, and then read it even if it is not regular."""
        job.not_before = when
        job.due = max(job.due, when)
        if job.rate in (Rate.ONCE, Rate.BACKGROUND):
            self._unread[job] = None

    def _gather(self, now: float) -> None:
        forced = [job for job in self._forced if job.not_before <= now] if self._forced else ()
        self.poll.extend(forced)
        self._forced.clear()
        for job, period in self.regular:
            if job.due <= now + _EARLY:
                # A poll that is late by less than its period is made up for; others are skipped.
                job.due = job.due + period if now - job.due < period else now + period
                if job not in forced and not self._came_along(job, now):
                    self.poll.append(job)
        if self._lead:
            for job, _ in self.regular:
                job.due -= self._lead
            self._lead = 0.0

    def _came_along(self, job: Job, now: float) -> bool:
        """Whether other replies have brought all its tags since its last turn."""
        if job in self._shadowed and job.tags and min(tag.read_at for tag in job.tags) > job.read_at:
            job.read_at = now
            return True
        return False

    def _other(self, now: float, idle: bool) -> Job | None:
        if self._asked:
            return next(iter(self._asked))
        if self._unread and (idle or now >= self._unread_at):
            for job in [job for job in self._unread if job.not_before <= now + _EARLY]:
                if not self._came_along(job, now):
                    return job
                del self._unread[job]
        if not self._background or now + _EARLY < self._background_at:
            return None
        job = self._background[0]
        if job.not_before <= now and now + _EARLY < job.read_at + BACKGROUND_PERIOD:
            self._background_at = job.read_at + BACKGROUND_PERIOD
            return None
        self._background.rotate(-1)
        self._background_at = now + 0.1
        return job if job.not_before <= now and not self._came_along(job, now) else None
