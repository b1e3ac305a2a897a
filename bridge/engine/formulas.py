"""Works out a device's formulas, each from inputs that belong to one poll."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from graphlib import TopologicalSorter

from bridge.api.parameters import Rate, Reading, bad
from bridge.config.plan import DevicePlan, TagInput, TagPlan
from bridge.engine.binding import Binding
from bridge.engine.reply import Origin, Reply
from bridge.model.clock import clock
from bridge.model.formula import Number
from bridge.model.quality import Quality, worst
from bridge.model.tags import Batch, Device, Tag, TagSpec
from bridge.model.units import Unit, convert, linear
from bridge.model.values import DataType

POLLS_UNTIL_STALE = 2  # in a row, in which only some of a formula's inputs came


@dataclass(eq=False)
class _Worked:
    """A formula, and what it was last worked out from."""

    binding: Binding
    inputs: dict[str, tuple[Tag, Unit | None]]
    in_step: list[list[Tag]]  # inputs that are read at one rate, and so in one round
    polled: list[Tag]  # all those; or none, if the result must wait for a rule's source
    seen: list[tuple[float, Quality, object]] = field(default_factory=list)
    polls_missed: int = 0


class Formulas:
    """Of one device. It is false if that has none."""

    def __init__(self, plan: DevicePlan, device: Device, bindings: Mapping[str, Binding]) -> None:
        self.round = 0
        self.spoilt: list[tuple[Tag, Quality]] = []  # formulas that keep their last value, at a worse quality
        # Copies of other devices' tags, as each was at the end of a poll.
        self._copies: dict[tuple[str, str], Tag] = {}
        self._round_of: dict[Tag, int | None] = {}  # of each input's last reading; None if it came unasked
        self._seldom: set[Tag] = set()  # inputs that do not age
        self._device = device
        self._bindings = bindings
        formulas = {tag.name: tag for tag in plan.tags if tag.formula}
        self._guarded = {name for rule in plan.rules for name in rule.targets}
        rates = plan.rates() if formulas else {}
        self._worked = [self._prepare(formulas[name], rates) for name in _in_order(plan, formulas)]

    def __bool__(self) -> bool:
        return bool(self._worked)

    @property
    def other_devices(self) -> set[str]:
        return {device for device, _ in self._copies}

    def parameters_of(self, name: str) -> set[str]:
        """What must be read for this tag, if it is a formula."""
        plan = self._bindings[name].plan
        if not plan.formula:
            return {plan.parameter.name}
        return {parameter for each in plan.own_inputs() for parameter in self.parameters_of(each)}

    def note(self, tags: Iterable[Tag], origin: Origin) -> None:
        """These have just been read."""
        for tag in tags:
            if tag in self._round_of:
                self._round_of[tag] = None if origin is Origin.UNASKED else self.round

    def hear(self, batch: Batch) -> bool:
        """Of another device. Whether an input has changed. Half a poll counts only for a worse quality."""
        tags = batch.device.tags
        pairs = [
            (tags[name], copy)
            for (device, name), copy in self._copies.items()
            if device == batch.device.name and name in tags
        ]
        is_whole = batch.complete or all(tag.read_at != copy.read_at for tag, copy in pairs)
        changed = False
        for tag, copy in pairs:
            if is_whole or tag.quality.rank > copy.quality.rank:
                changed |= _state(tag) != _state(copy)
                copy.value, copy.quality, copy.unit = tag.value, tag.quality, tag.unit
                copy.read_at, copy.timestamp = tag.read_at, tag.timestamp
        return changed

    def results(self, awaited: Collection[str], complete: bool, polled: bool) -> Iterator[Reply]:
        """Of those whose inputs have changed, or that a value waits for. Take each before asking for more."""
        for worked in self._worked:
            if not (complete or self._has_all_of_this_round(worked)):
                continue
            seen = [_state(tag) for tag, _ in worked.inputs.values()]
            if seen == worked.seen and worked.binding.source not in awaited:
                continue
            worked.seen = seen
            if reading := self._reading(worked, polled):
                tags = [tag for tag, _ in worked.inputs.values()]
                ageing = [tag.read_at for tag in tags if tag not in self._seldom]
                read_at = min(ageing) if ageing else max(tag.read_at for tag in tags)
                timestamp = clock.wall() if reading.value is None else max(tag.timestamp for tag in tags)
                yield Reply({worked.binding.source: reading}, Origin.DIRECT, read_at, timestamp)

    def _has_all_of_this_round(self, worked: _Worked) -> bool:
        """Then it need not wait for the round's end, and grow old if that is held up."""
        return bool(worked.polled) and all(self._round_of[tag] == self.round for tag in worked.polled)

    def _reading(self, worked: _Worked, polled: bool) -> Reading | None:
        quality = worst(*(tag.quality for tag, _ in worked.inputs.values()))
        if quality.is_bad:
            return bad(quality)
        if any(len({self._round_of[tag] for tag in tags} - {None}) > 1 for tags in worked.in_step):
            if polled:
                worked.polls_missed += 1
            if worked.polls_missed >= POLLS_UNTIL_STALE:
                quality = worst(quality, Quality.STALE)
            self._spoil(worked.binding.tag, quality)
            return None
        worked.polls_missed = 0
        numbers: dict[str, Number] = {}
        for name, (tag, unit) in worked.inputs.items():
            assert isinstance(tag.value, int | float)
            if unit and (not tag.unit or tag.unit.kind != unit.kind):
                return bad(Quality.CONFIGURATION)
            numbers[name] = convert(tag.value, tag.unit, unit) if unit and tag.unit else tag.value
        assert worked.binding.plan.formula
        result = worked.binding.plan.formula.result(numbers)
        if result is None:
            return bad(Quality.SENSOR_FAILURE)
        return Reading(linear(result, 1.0, 0.0) if isinstance(result, float) else result, None, quality)

    def _spoil(self, tag: Tag, quality: Quality) -> None:
        if quality.rank > tag.quality.rank:
            self.spoilt.append((tag, quality))

    def _prepare(self, plan: TagPlan, rates: Mapping[str, Rate | float]) -> _Worked:
        inputs = {name: self._input(each) for name, each in plan.inputs.items()}
        by_rate: dict[Rate | float, list[Tag]] = {}
        for binding in (self._bindings[name] for name in plan.own_inputs()):
            behind = [rates[name] for name in self.parameters_of(binding.plan.name)]
            periods = [rate for rate in behind if not isinstance(rate, Rate)]
            self._round_of[binding.tag] = None
            if periods:
                by_rate.setdefault(min(periods), []).append(binding.tag)
            elif behind:
                self._seldom.add(binding.tag)
        in_step = [tags for tags in by_rate.values() if len(tags) > 1]
        must_wait = plan.name in self._guarded and any(
            isinstance(each, TagInput) for each in plan.inputs.values()
        )
        polled = [] if must_wait else [tag for tags in by_rate.values() for tag in tags]
        return _Worked(self._bindings[plan.name], inputs, in_step, polled)

    def _input(self, source: TagPlan | TagInput) -> tuple[Tag, Unit | None]:
        if isinstance(source, TagPlan):
            return self._bindings[source.name].tag, None
        if source.device is None:
            return self._device.tags[source.tag], source.unit
        copy = Tag(self._device, TagSpec(source.tag, DataType.FLOAT), 0.0)
        return self._copies.setdefault((source.device, source.tag), copy), source.unit


def _state(tag: Tag) -> tuple[float, Quality, object]:
    return tag.read_at, tag.quality, tag.value


def _in_order(plan: DevicePlan, formulas: Mapping[str, TagPlan]) -> list[str]:
    """Each after its inputs, and after the formulas that guard them."""
    needs = {name: tag.own_inputs() for name, tag in formulas.items()}
    for rule in plan.rules:
        for target in rule.targets if rule.source in formulas else ():
            needs.setdefault(target, []).append(rule.source)
    return [name for name in TopologicalSorter(needs).static_order() if name in formulas]
