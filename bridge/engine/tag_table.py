"""A device's tags. Every change to them is made here, and leaves in a batch."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from bridge.api.parameters import Rate, Readings
from bridge.config.plan import DevicePlan
from bridge.engine.binding import Binding, degrade, set_bad
from bridge.engine.dependencies import Dependencies, Dependent
from bridge.engine.formulas import Formulas
from bridge.engine.health import HealthJudge
from bridge.engine.own_tags import OwnTags
from bridge.engine.reply import Origin, Reply
from bridge.model.clock import clock
from bridge.model.quality import GOOD, Quality, worst
from bridge.model.tags import Batch, Device, Tag
from bridge.model.units import Unit
from bridge.ports.turns import LineStatistics

MAX_ROUTES = 512
NO_HOLD_UP = 0.1  # seconds; so much can pass in the driver and the loop, whatever the period


@dataclass(frozen=True, slots=True)
class _Route:
    """Where the readings of one kind of reply go, worked out when it is first seen."""

    sources: tuple[Binding, ...]  # hidden tags that others depend on
    source_parameters: frozenset[str]
    independent: tuple[Binding, ...]
    independent_tags: tuple[Tag, ...]
    dependents: tuple[Dependent, ...]


@lru_cache(maxsize=256)
def _places_of(names: tuple[str, ...]) -> Mapping[str, Sequence[int]]:
    """Where each name stands. All devices of a kind share the result."""
    places: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        places.setdefault(name, []).append(place)
    return places


class TagTable:
    """Changes gather until `send`. Hidden tags are kept like the others, and left out of the batches."""

    def __init__(self, plan: DevicePlan, standing: LineStatistics, emit: Callable[[Batch], None]) -> None:
        self.device = device = Device(plan.spec, clock.wall())
        on_status = self._on_status  # one bound method for them all
        everything = {
            each.name: Binding(device.tags.get(each.name) or Tag(device, each.spec, 0.0), each, on_status)
            for each in plan.all_tags()
        }
        has_hidden = len(everything) > len(plan.tags)
        self.bindings = {each.name: everything[each.name] for each in plan.tags} if has_hidden else everything
        self.never_read = [each.tag for each in self.bindings.values() if each.plan.rate is Rate.NEVER]
        self.dependencies = Dependencies(plan, everything)
        self.formulas = Formulas(plan, device, everything)
        self.health = HealthJudge(self.bindings.values())
        self.is_overdue: Callable[[str, float], bool] = lambda parameter, read_at: False
        self._own = OwnTags(device, standing, self.health)
        self._emit = emit
        self._sources = {each.tag: each for each in self.dependencies.sources}
        self._binding_of = {each.tag: each for each in everything.values()} | self._sources
        self._hidden = {tag for tag in self._binding_of if device.tags.get(tag.name) is not tag}
        self._read = tuple(each for each in self._binding_of.values() if each.plan.rate is not Rate.NEVER)
        self._places = _places_of(tuple(each.source for each in self._read))
        self._routes: dict[tuple[str, ...], _Route] = {}
        self._touched: Sequence[Tag] = ()
        self._changed: list[Tag] = []
        self._timestamp: float | None = None  # of the reply that the gathered changes came in
        self._may_repeat = False  # a tag may be among them twice
        self._last_sample = 0.0

    @property
    def health_is_known(self) -> bool:
        return self._own.health_is_known

    def tags_of(self, parameter: str) -> list[Tag]:
        return [each.tag for each in self._bindings_of(parameter)]

    def apply(self, readings: Readings, *, polled: bool = False, sample: bool = False) -> None:
        """Take readings that came just now, unasked, and send them on."""
        self.take(Reply(readings, Origin.UNASKED, clock.monotonic(), clock.wall(), sample))
        self.send(complete=True, polled=polled)

    def take(self, reply: Reply) -> None:
        if reply.sample:
            # Outputs show milliseconds, and samples that arrive together must not share one.
            if -0.001 < self._last_sample - reply.timestamp < 1:
                reply.timestamp = self._last_sample + 0.001
            self._last_sample = reply.timestamp
        readings = reply.readings
        names = tuple(readings)
        route = self._routes.get(names) or self._new_route(names)
        late = self._lateness(reply)
        if route.source_parameters:
            self.dependencies.note_origin(route.source_parameters, reply.origin)
            self.dependencies.take_sources(route.sources, reply, late)
        quality_of = late.get
        changed = [
            each.tag
            for each in route.independent
            if each.take(readings[each.source], reply, quality_of(each.source, GOOD) if late else GOOD)
        ]
        self._gather(route.independent_tags, changed, reply)
        if route.source_parameters:
            self._release(route.source_parameters)
        for dependent in route.dependents:
            if floor := self.dependencies.admit(dependent, reply):
                binding = dependent.binding
                quality = worst(floor, quality_of(binding.source, GOOD))
                is_changed = binding.take(readings[binding.source], reply, quality)
                self._gather((binding.tag,), [binding.tag] if is_changed else [], reply)
        if route.source_parameters:
            self._spoil_dependents(route.source_parameters)

    def show_written(self, binding: Binding, raw: object) -> None:
        """For a tag that is never read: what the instrument has confirmed."""
        reply = Reply({}, Origin.DIRECT, clock.monotonic(), clock.wall())
        binding.take(raw, reply, Quality.SUBSTITUTED)
        self._gather((binding.tag,), [binding.tag], reply)
        self.send(complete=True)

    def degrade(self, tags: Iterable[Tag], quality: Quality) -> None:
        """Give tags a quality that is not good, for want of a reading."""
        tags = list(tags)
        self._degrade(tags, quality)
        if self.dependencies and quality is not Quality.WAITING:
            sources = {self._binding_of[tag].source for tag in tags}
            if quality.is_bad:
                for tag in tags:
                    self.dependencies.discard(self._binding_of[tag])
                self._release(sources)
            self._spoil_dependents(sources)

    def give_up_on(self, parameters: Collection[str]) -> None:
        """Values wait no longer for these, as no reading of them comes in this round."""
        if parameters and (wanted := self.dependencies.give_up_on(parameters)):
            self._release(wanted)
            self._spoil_dependents(wanted)

    def set_range(self, parameter: str, low: float, high: float, unit: Unit | None) -> None:
        bindings = self._bindings_of(parameter)
        if changed := [each.tag for each in bindings if each.take_range(low, high, unit)]:
            self._gather(changed, changed)
            self.send(complete=False)

    def go_online(self) -> None:
        """It shows with the next batch."""
        self.device.online, self.device.problem = True, None
        self.health.cause = None
        self._own.health_is_known, self._own.health_may_differ = False, True

    def go_offline(self, quality: Quality, problem: str) -> None:
        if self.device.online:
            self._own.disconnects += 1
        self.device.online, self.device.problem = False, problem
        self._own.health_is_known = self._own.health_may_differ = True
        self.dependencies.forget()
        self._degrade([tag for tag in self._binding_of if tag not in self._sources], quality)
        self.send(complete=True)

    def go_out_of_service(self, problem: str) -> None:
        device, timestamp = self.device, clock.wall()
        device.online, device.problem = False, problem
        # A standing alarm must not seem to go during a reload, so a limit's tag only turns stale.
        tags = (tag for tag in device.tags.values() if not (tag.spec.limit and device.spec.enabled))
        changed = [tag for tag in tags if set_bad(tag, Quality.OUT_OF_SERVICE, timestamp)]
        device.version += 1
        self._emit(Batch(device, timestamp, changed, changed))

    def end_round(self, polled: bool) -> None:
        """`polled`: it counts as a completed poll."""
        self.send(complete=True, polled=polled, ends_round=True)
        self.formulas.round += 1

    def send(self, complete: bool, polled: bool = False, ends_round: bool = False) -> None:
        """`complete`: no more replies of this poll follow."""
        if self.formulas and self.device.online:
            self._work_out_formulas(complete, polled, ends_round)
        timestamp = clock.wall() if self._timestamp is None else self._timestamp
        tags, changed = self._touched, self._changed
        if self._may_repeat or self._hidden:
            tags, changed = self._shown(tags), self._shown(changed)
        self._touched, self._changed, self._timestamp, self._may_repeat = (), [], None, False
        if own := self._own.update(timestamp, complete, polled):
            tags, changed = (*tags, *own), changed + own
        self.device.version += 1
        if tags or complete:
            self._emit(Batch(self.device, timestamp, tags, changed, complete))

    def _bindings_of(self, parameter: str) -> list[Binding]:
        return [self._read[place] for place in self._places.get(parameter, ())]

    def _on_status(self) -> None:
        self._own.health_may_differ = True

    def _shown(self, tags: Iterable[Tag]) -> list[Tag]:
        return [tag for tag in dict.fromkeys(tags) if tag not in self._hidden]

    def _gather(self, tags: Sequence[Tag], changed: list[Tag], reply: Reply | None = None) -> None:
        if self._touched:
            self._touched, self._may_repeat = [*self._touched, *tags], True
            self._changed += changed
        else:
            self._touched, self._changed = tags, list(changed)
        if reply:
            self._timestamp = reply.timestamp if self._timestamp is None else self._timestamp
            if self.formulas:
                self.formulas.note(tags, reply.origin)

    def _degrade(self, tags: Iterable[Tag], quality: Quality) -> None:
        timestamp = clock.wall()
        if changed := [tag for tag in tags if degrade(tag, quality, timestamp)]:
            self._on_status()
            self._gather(changed, changed)

    def _lateness(self, reply: Reply) -> Mapping[str, Quality]:
        """STALE for each reading that is overdue already."""
        if clock.monotonic() - reply.read_at < NO_HOLD_UP:
            return {}
        return {name: Quality.STALE for name in reply.readings if self.is_overdue(name, reply.read_at)}

    def _release(self, parameters: Collection[str]) -> None:
        """Values that have waited keep their own time, so each reply's go out as a batch of their own."""
        batches: dict[int, tuple[Reply, list[Tag], list[Tag]]] = {}
        for binding, held in self.dependencies.settle(parameters):
            reply, tags, changed = batches.setdefault(id(held.reply), (held.reply, [], []))
            is_late = clock.monotonic() - reply.read_at >= NO_HOLD_UP and self.is_overdue(
                binding.source, reply.read_at
            )
            tags.append(binding.tag)
            if binding.take(held.reading, reply, worst(held.floor, Quality.STALE if is_late else GOOD)):
                changed.append(binding.tag)
        for reply, tags, changed in batches.values():
            self.formulas.note(tags, reply.origin)
            if shown := self._shown(tags):
                self.device.version += 1
                self._emit(Batch(self.device, reply.timestamp, shown, self._shown(changed), complete=False))

    def _spoil_dependents(self, parameters: Collection[str]) -> None:
        for binding, floor in list(self.dependencies.spoilt_by(parameters)):
            if binding.plan.rate is not Rate.NEVER:
                self._degrade([binding.tag], floor)

    def _work_out_formulas(self, complete: bool, polled: bool, ends_round: bool) -> None:
        awaited = self.dependencies.awaited() if ends_round else ()
        for result in self.formulas.results(awaited, complete, polled):
            self.take(result)
        while self.formulas.spoilt:
            tag, quality = self.formulas.spoilt.pop()
            self.degrade(self.tags_of(self._binding_of[tag].source), quality)
        if awaited and (left := self.dependencies.awaited()):
            self.give_up_on(left)
            self._work_out_formulas(complete, polled=False, ends_round=False)

    def _new_route(self, names: tuple[str, ...]) -> _Route:
        dependencies, present = self.dependencies, set(names)
        bindings = [each for name in names for each in self._bindings_of(name)]
        values = [each for each in bindings if each.tag not in self._sources]
        values.sort(key=self._place_in_mapping().__getitem__)
        independent = tuple(each for each in values if each not in dependencies.dependents)
        if len(self._routes) >= MAX_ROUTES:
            self._routes.clear()
        route = self._routes[names] = _Route(
            tuple(each for each in dependencies.sources if each.source in present),
            frozenset(name for name in names if dependencies.is_source((name,))),
            independent,
            tuple(each.tag for each in independent),
            tuple(dependencies.dependents[each] for each in values if each in dependencies.dependents),
        )
        return route

    def _place_in_mapping(self) -> dict[Binding, int]:
        return {binding: place for place, binding in enumerate(self._binding_of.values())}
