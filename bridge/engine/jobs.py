"""What there is to read from a device: jobs, their steps, and the order of the steps in a poll."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from bridge.api.driver import Driver
from bridge.api.parameters import SERIAL_NUMBER, Rate
from bridge.config.plan import DevicePlan, slowness
from bridge.engine.tag_table import TagTable
from bridge.model.tags import Tag

HEARTBEAT = 10.0  # for a device with nothing that is read regularly
REMEMBERED_TIMES = 5


class RecentTimes:
    __slots__ = ("_times", "usual")

    def __init__(self) -> None:
        self.usual = math.inf  # their median, so that one slow reply does not excuse an old value
        self._times: tuple[float, ...] = ()

    def add(self, seconds: float) -> None:
        times = self._times = (seconds, *self._times[: REMEMBERED_TIMES - 1])
        self.usual = sorted(times)[(len(times) - 1) // 2]


@lru_cache(maxsize=1024)
def _shared(names: frozenset[str]) -> frozenset[str]:
    """One copy for all devices of a kind."""
    return names


@dataclass(eq=False, slots=True)
class Step:
    """The parameters of a job that one call of the driver reads."""

    job: "Job"
    wanted: frozenset[str]
    tags: list[Tag]  # with the hidden ones
    needs: frozenset[str]  # the parameters of other steps that its values depend on
    waits_for: frozenset[str]  # those of them that are read after it
    began: float = math.inf  # its last read
    line_mark: float = 0.0  # the line's healthy time at that moment
    turns: RecentTimes = field(default_factory=RecentTimes)  # for how long it has the line at a time


class Job:
    """The parameters of one group that are read at one rate."""

    def __init__(self, group: str, rate: Rate | float, parameters: Sequence[str], table: TagTable) -> None:
        dependencies = table.dependencies
        self.group = group
        self.rate = rate  # seconds, for a regular one
        self.wanted = _shared(frozenset(parameters))
        self.tags = [tag for name in parameters for tag in table.tags_of(name)]
        self.has_dependents = bool(dependencies.needs(self.wanted))
        # It gives measurements, or something that they depend on.
        self.is_essential = any(tag.spec.live for tag in self.tags) or dependencies.is_source(self.wanted)
        self.not_before = 0.0  # after a failure
        self.read_at = 0.0  # or when something called for reading it again
        self.answers = False  # its last read had a reply, if only a refusal
        self.failing_since: float | None = None
        self.restarts = 0  # reads in a row that ended in a new connection
        self.problem: str | None = None  # as logged
        self._parameters = tuple(parameters)
        self._table = table
        self._parts: Sequence[frozenset[str]] = (self.wanted,)
        self.steps = [self._step(self.wanted)]

    def __str__(self) -> str:
        names = list(dict.fromkeys(tag.name for tag in self.tags)) or sorted(self.wanted)
        return names[0] if len(names) == 1 else f"{names[0]} (and {len(names) - 1} more)"

    @property
    def is_silent(self) -> bool:
        """Its last read went unanswered while the device stayed online."""
        return self.failing_since is not None and not self.answers

    def divide(self, driver: Driver[Any]) -> bool:
        """Make a step for each reply that the driver needs for the job. Whether the steps have changed."""
        parts = tuple(driver.replies(self.group, self.wanted))
        if parts == self._parts:
            return False
        before = {step.wanted: step for step in self.steps}
        self._parts, self.steps = parts, [before.get(part) or self._step(part) for part in parts]
        return True

    def step_of(self, parameter: str) -> Step:
        return next(step for step in self.steps if parameter in step.wanted)

    def _step(self, wanted: frozenset[str]) -> Step:
        tags = [tag for name in self._parameters if name in wanted for tag in self._table.tags_of(name)]
        dependencies = self._table.dependencies
        needs, waits_for = dependencies.needs(wanted), dependencies.waits_for(wanted)
        return Step(self, wanted, tags, _shared(needs - wanted), _shared(waits_for - wanted))


def make_jobs(plan: DevicePlan, table: TagTable) -> list[Job]:
    """The serial number's comes first, and the others follow in the adapter's order."""
    setup = plan.setup
    rates = plan.rates()
    if setup.serial_number is not None:
        declared = setup.parameters[SERIAL_NUMBER].rate
        regular = max(setup.poll, HEARTBEAT if isinstance(declared, Rate) else declared)
        rates[SERIAL_NUMBER] = min(regular, rates.get(SERIAL_NUMBER, regular), key=slowness)
    order = {each.name: index for index, each in enumerate(plan.adapter.parameters(setup.options))}
    groups: dict[tuple[str, Rate | float], list[str]] = {}
    for name in sorted(rates, key=lambda name: order.get(name, len(order))):
        rate = Rate.ON_DEMAND if setup.one_shot else rates[name]
        groups.setdefault((setup.parameters[name].group, rate), []).append(name)
    jobs = [Job(group, rate, names, table) for (group, rate), names in groups.items()]
    if jobs and not setup.one_shot and all(isinstance(job.rate, Rate) for job in jobs):
        jobs[0].rate = max(setup.poll, HEARTBEAT)
    return sorted(jobs, key=lambda job: SERIAL_NUMBER not in job.wanted)


def in_reading_order(steps: Sequence[Step]) -> list[Step]:
    """A reply that values wait for comes directly after them."""
    sources = {step: [each for each in steps if not step.waits_for.isdisjoint(each.wanted)] for step in steps}
    waiting: dict[Step, list[Step]] = {step: [] for step in steps}
    for step in steps:
        for source in sources[step]:
            waiting[source].append(step)
    order: list[Step] = []
    seen: set[Step] = set()

    def place(candidates: Iterable[Step]) -> None:
        for step in candidates:
            if step not in seen:
                seen.add(step)
                place(waiting[step])
                order.append(step)
                place(sources[step])

    place(steps)
    return order
