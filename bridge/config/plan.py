"""A site with everything resolved and checked: what the engine runs. Equal plans mean nothing has changed."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bridge.api.adapter import Adapter
from bridge.api.driver import Setup
from bridge.api.fields import Section
from bridge.api.parameters import SERIAL_NUMBER, Parameter, Rate
from bridge.config.problems import Place, Problem
from bridge.config.records import AlarmSettings, HistorySettings
from bridge.model.formula import Formula
from bridge.model.quality import Quality
from bridge.model.tags import SYSTEM_TAGS, DeviceSpec, TagSpec
from bridge.model.units import Unit
from bridge.model.values import Value
from bridge.ports.address import NO_PORT, PortAddress

SYSTEM_NAMES = frozenset(tag.name for tag in SYSTEM_TAGS)
_FROM_MOST_TO_LEAST_OFTEN = (Rate.BACKGROUND, Rate.ONCE, Rate.ON_DEMAND, Rate.NEVER)


def slowness(rate: Rate | float) -> tuple[int, float]:
    """A key that sorts periods and rates, the most frequent first."""
    if isinstance(rate, Rate):
        return (0, 0.0) if rate is Rate.LIVE else (1 + _FROM_MOST_TO_LEAST_OFTEN.index(rate), 0.0)
    return 0, rate


@dataclass(frozen=True)
class TagInput:
    """An input of a formula that is a tag."""

    device: str | None  # None: the formula's own
    tag: str
    unit: Unit | None  # in which the formula wants it
    place: Place = field(compare=False)


@dataclass(frozen=True)
class TagPlan:
    """How a parameter becomes a tag. A formula's result counts as the reading of a parameter of its own."""

    spec: TagSpec
    parameter: Parameter
    rate: Rate | float
    bit: int | None = None
    # For a parameter with no unit: the unit that it has after scale and offset. Otherwise the reading is
    # converted first, and scale and offset are in the tag's unit.
    source_unit: Unit | None = None
    scale: float = 1.0
    offset: float = 0.0
    deadband: float = 0.0
    no_reading: frozenset[Value] = frozenset()
    affects_health: bool = False  # by its quality
    writes_per_minute: int | None = None  # its own budget
    # The plans below are of hidden tags: they are read for this tag's sake, and no output shows them.
    exponent: "TagPlan | None" = None
    unit_source: "TagPlan | None" = None
    units: Mapping[Value, Unit] = field(default_factory=dict)  # by the value of `unit_source`
    formula: Formula | None = None
    inputs: "Mapping[str, TagPlan | TagInput]" = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def can_be_written(self) -> bool:
        return self.parameter.writable and self.bit is None

    @property
    def scaling(self) -> "list[TagPlan]":
        return [each for each in (self.exponent, self.unit_source) if each]

    def hidden(self) -> "Iterator[TagPlan]":
        for each in (*self.scaling, *self.inputs.values()):
            if isinstance(each, TagPlan):
                yield from each.hidden()
                yield each

    def own_inputs(self) -> list[str]:
        """The names of its formula's inputs that are tags of its own device, hidden or not."""
        return [
            each.name if isinstance(each, TagPlan) else each.tag
            for each in self.inputs.values()
            if isinstance(each, TagPlan) or each.device is None
        ]

    def foreign_inputs(self) -> list[TagInput]:
        return [each for each in self.inputs.values() if isinstance(each, TagInput) and each.device]

    def period(self, poll: float) -> float | None:
        """Seconds between readings, for a tag that is read regularly."""
        if isinstance(self.rate, Rate):
            return poll if self.rate is Rate.LIVE else None
        # A rate that a file gives holds as written; one that the adapter gives is only for slowing down.
        return max(self.rate, poll) if self.rate == self.parameter.rate else self.rate


@dataclass(frozen=True)
class Rule:
    source: str
    equals: Value | None  # None: any true value
    targets: tuple[str, ...]
    quality: Quality
    optional: bool = False
    place: Place | None = field(default=None, compare=False)


@dataclass(frozen=True)
class DevicePlan:
    spec: DeviceSpec
    adapter_name: str
    adapter: Adapter[Any]
    setup: Setup[Any]
    port: PortAddress
    tags: tuple[TagPlan, ...]  # without the system tags
    rules: tuple[Rule, ...] = ()
    writes_per_minute: int = 20

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def has_port(self) -> bool:
        return self.port != NO_PORT

    def all_tags(self) -> Iterator[TagPlan]:
        """With the hidden ones."""
        for tag in self.tags:
            if tag.exponent or tag.unit_source or tag.inputs:
                yield from tag.hidden()
            yield tag

    def rates(self) -> dict[str, Rate | float]:
        """How often each parameter is read: as often as any of its tags asks. A period is in seconds."""
        rates: dict[str, Rate | float] = {}

        def ask(tag: TagPlan, rate: Rate | float) -> None:
            name = tag.parameter.name
            rates[name] = min(rate, rates.get(name, rate), key=slowness)

        read = [tag for tag in self.all_tags() if not tag.formula and tag.rate is not Rate.NEVER]
        for tag in read:
            ask(tag, tag.period(self.setup.poll) or tag.rate)
        for tag in read:
            for each in tag.scaling:
                ask(each, rates[tag.parameter.name])
        return rates

    def moved_to(self, port: PortAddress) -> "DevicePlan":
        setup = replace(self.setup, scheme=port.scheme)
        return replace(self, port=port, setup=setup, spec=replace(self.spec, port=str(port)))

    def for_one_command(self, names: Collection[str]) -> "DevicePlan":
        """With no more than these tags need, for a command that reads them once."""
        needed = {*names, *(tag.limit.source for tag in self.spec.tags if tag.limit and tag.name in names)}
        if "health" in needed:
            needed |= {tag.name for tag in self.tags if tag.spec.live or tag.spec.health}
        if needed.isdisjoint(tag.name for tag in self.tags):
            needed.add(self.tags[0].name)
        needed = self._with_what_they_need(needed)
        cut = replace(self, tags=tuple(tag for tag in self.tags if tag.name in needed))
        sources = {tag.parameter.name for tag in cut.all_tags()}
        if self.setup.serial_number:
            sources.add(SERIAL_NUMBER)
        parameters = {name: each for name, each in self.setup.parameters.items() if name in sources}
        specs = tuple(tag for tag in self.spec.tags if tag.name in needed or tag.name in SYSTEM_NAMES)
        rules = (replace(rule, targets=tuple(t for t in rule.targets if t in needed)) for rule in self.rules)
        return replace(
            cut,
            spec=replace(self.spec, tags=specs),
            setup=replace(self.setup, parameters=parameters, one_shot=True),
            rules=tuple(rule for rule in rules if rule.targets),
        )

    def _with_what_they_need(self, names: set[str]) -> set[str]:
        while True:
            more = {name for tag in self.tags if tag.name in names for name in tag.own_inputs()}
            more |= {rule.source for rule in self.rules if not names.isdisjoint(rule.targets)}
            if more <= names:
                return names
            names = names | more


@dataclass(frozen=True)
class Site:
    path: Path
    name: str
    state_dir: Path
    devices: Mapping[str, DevicePlan]
    outputs: Mapping[str, Section] = field(default_factory=dict)  # by `output_key`; only those that run
    warnings: tuple[Problem, ...] = ()
    alarms: AlarmSettings | None = None
    history: HistorySettings | None = None
    is_simulated: bool = False
    is_for_one_command: bool = False

    @property
    def records_dir(self) -> Path:
        """Of alarms and history. What is simulated must not become the plant's."""
        return self.state_dir / "simulated" if self.is_simulated else self.state_dir

    def by_port(self) -> dict[PortAddress, list[DevicePlan]]:
        ports: dict[PortAddress, list[DevicePlan]] = {}
        for device in self.devices.values():
            if device.has_port:
                ports.setdefault(device.port, []).append(device)
        return ports

    def for_one_command(self, tags: Mapping[str, Collection[str]]) -> "Site":
        """With no outputs, and no more than these tags, by device, need."""
        wanted = {device: set(names) for device, names in tags.items()}
        while True:
            devices = {name: self.devices[name].for_one_command(wanted[name]) for name in wanted}
            inputs = (each for plan in devices.values() for tag in plan.tags for each in tag.foreign_inputs())
            missing = [each for each in inputs if each.tag not in wanted.get(each.device or "", ())]
            if not missing:
                return replace(
                    self, devices=devices, outputs={}, alarms=None, history=None, is_for_one_command=True
                )
            for each in missing:
                wanted.setdefault(each.device or "", set()).add(each.tag)
