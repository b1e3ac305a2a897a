"""Binds a drafted tag together with what it needs read: its exponent, its unit, its formula's inputs."""

from collections.abc import Callable
from dataclasses import replace

from bridge.api.parameters import Parameter, Rate
from bridge.config.mapping_file import InputEntry, SourceEntry, UnitSourceEntry
from bridge.config.plan import TagInput, TagPlan
from bridge.config.problems import Place, Problems, suggest
from bridge.config.tag_drafts import Draft
from bridge.config.tag_plans import TagBinder, lacks_a_fixed_unit, parse_value
from bridge.model.errors import InvalidValue
from bridge.model.formula import parse_formula
from bridge.model.tags import TagSpec
from bridge.model.units import Unit, unit
from bridge.model.values import DataType, Value

_TAG_INPUT_KEYS = {"tag", "device", "unit"}


class TagPlanner:
    def __init__(self, find_parameter: Callable[[str], Parameter], offset: int, problems: Problems) -> None:
        self._find_parameter = find_parameter
        self._register_offset = offset
        self._problems = problems

    def plan(self, draft: Draft) -> TagPlan | None:
        entry = draft.entry
        if entry.formula is not None:
            return self._formula(draft, entry.formula)
        if entry.inputs:
            self._complain(draft, "inputs", "only a formula has inputs; add one, or remove them")
        parameter = self._parameter(draft, "source", entry.source or "")
        if not parameter:
            return None
        plan = TagBinder(draft, self._register_offset, self._problems).plan(parameter)
        if plan and entry.exponent is not None:
            plan = self._with_exponent(plan, draft, entry.exponent)
        if plan and isinstance(entry.source_unit, UnitSourceEntry):
            plan = self._with_unit_source(plan, draft, entry.source_unit)
        return plan

    def _complain(self, draft: Draft, key: str, message: str) -> None:
        self._problems.add(draft.where(key), f"tag {draft.name}: {message}")

    def _parameter(self, draft: Draft, key: str, source: str) -> Parameter | None:
        try:
            return self._find_parameter(source)
        except InvalidValue as error:
            self._complain(draft, key, str(error))
            return None

    def _scaling(self, plan: TagPlan, draft: Draft, key: str, source: str) -> TagPlan | None:
        """The hidden tag for a plan's `exponent` or `source_unit`."""
        parameter = self._parameter(draft, key, source)
        if not parameter:
            return None
        if not parameter.readable:
            self._complain(draft, key, f"{source} cannot be read; name a source that can")
            return None
        rate = Rate.ON_DEMAND if plan.rate is Rate.NEVER else plan.rate
        return TagPlan(TagSpec(f"{plan.name}'s {key}", parameter.type), parameter, rate)

    def _with_exponent(self, plan: TagPlan, draft: Draft, source: str) -> TagPlan | None:
        hidden = self._scaling(plan, draft, "exponent", source)
        if hidden and hidden.spec.type is not DataType.INT:
            self._complain(draft, "exponent", f"{source} is a {hidden.spec.type}; name a whole number")
            return None
        return hidden and replace(plan, exponent=hidden)

    def _with_unit_source(self, plan: TagPlan, draft: Draft, entry: UnitSourceEntry) -> TagPlan | None:
        hidden = self._scaling(plan, draft, "source_unit", entry.source)
        if not hidden:
            return None
        parameter = hidden.parameter
        units: dict[Value, Unit] = {}
        try:
            for code, symbol in entry.units.items():
                names = {} if code.isdecimal() else parameter.names
                units[parse_value(code, parameter.type, names)] = unit(symbol)
        except InvalidValue as error:
            self._complain(draft, "source_unit", str(error))
            return None
        own = plan.spec.unit
        if own and all(each.kind != own.kind for each in units.values()):
            self._complain(draft, "source_unit", f"none of these units is one of {own.kind}; see to `unit`")
        return replace(plan, unit_source=hidden, units=units)

    def _formula(self, draft: Draft, text: str) -> TagPlan | None:
        entry = draft.entry
        errors = len(self._problems.errors)
        for key in ("source", "bit", "exponent"):
            if getattr(entry, key) is not None:
                self._complain(draft, key, f"a formula takes no `{key}`; give that to one of its inputs")
        if isinstance(entry.source_unit, UnitSourceEntry):
            self._complain(draft, "source_unit", "a formula's unit is fixed; give this to one of its inputs")
        if entry.type is DataType.STRING:
            self._complain(draft, "type", "a formula gives no text; write float, int or bool")
        try:
            formula = parse_formula(text)
        except InvalidValue as error:
            self._complain(draft, "formula", str(error))
            return None
        entries = entry.inputs or {}
        for name in sorted(formula.names - entries.keys()):
            hint = suggest(name, entries) if entries else "list it under `inputs`"
            self._complain(draft, "formula", f"the formula has no input {name!r}; {hint}")
        if not formula.names:
            self._complain(draft, "formula", "the formula uses no input; list one under `inputs`, and use it")
        self._warn_of_slips(draft, formula.looks_like_power, sorted(entries.keys() - formula.names))
        inputs = {name: self._input(draft, name, each) for name, each in entries.items()}
        result = Parameter(f"={draft.name}", entry.type or DataType.FLOAT, "")
        plan = TagBinder(draft, self._register_offset, self._problems).plan(result)
        if not plan or len(self._problems.errors) > errors or None in inputs.values():
            return None
        used = {name: each for name, each in inputs.items() if each and name in formula.names}
        return replace(plan, formula=formula, inputs=used)

    def _warn_of_slips(self, draft: Draft, looks_like_power: bool, unused: list[str]) -> None:
        slips = [f"the formula does not use its input {name}; remove that" for name in unused]
        if looks_like_power:
            slips.append("^ is the exclusive or of bits; write ** for a power")
        for slip in slips:
            self._problems.warn(draft.where("formula"), f"tag {draft.name}: {slip}")

    def _input(self, owner: Draft, name: str, entry: InputEntry) -> TagPlan | TagInput | None:
        place = owner.input_places.get(name, owner.place)
        draft = Draft(f"{owner.name}'s input {name}", place)
        if (entry.tag is None) == (entry.source is None) or (entry.device and not entry.tag):
            self._complain(draft, "", "an input is a `source` or a `tag`; give exactly one")
            return None
        if entry.tag is not None:
            return self._tag_input(draft, entry.tag, entry, place)
        given = {key: getattr(entry, key) for key in SourceEntry.model_fields}
        draft.entry = draft.entry.model_copy(update=given | {"poll": entry.poll or owner.entry.poll})
        plan = self.plan(draft)
        if plan and plan.spec.type is DataType.STRING:
            self._complain(draft, "", f"{entry.source} is text; a formula needs a number or a boolean")
        elif plan and lacks_a_fixed_unit(plan.spec, draft):
            self._complain(draft, "", "its unit can change; give the `unit` in which the formula wants it")
        return plan

    def _tag_input(self, draft: Draft, tag: str, entry: InputEntry, place: Place) -> TagInput | None:
        for key in sorted(entry.model_fields_set - _TAG_INPUT_KEYS):
            self._complain(draft, "", f"an input that is a tag takes no `{key}`; remove it")
        try:
            return TagInput(entry.device, tag, None if entry.unit is None else unit(entry.unit), place)
        except InvalidValue as error:
            self._complain(draft, "", str(error))
            return None
