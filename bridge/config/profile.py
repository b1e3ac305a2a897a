"""Resolves a mapping, with a device's overrides, into tags, actions and rules."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from bridge.api.adapter import Adapter
from bridge.api.fields import Section
from bridge.api.parameters import Bit, Parameter, Rate
from bridge.config.document import Items, Map
from bridge.config.hidden_tags import TagPlanner
from bridge.config.limits import limit_tags
from bridge.config.mappings import Layer
from bridge.config.patterns import matching
from bridge.config.plan import SYSTEM_NAMES, Rule, TagPlan
from bridge.config.problems import Place, Problems, suggest
from bridge.config.register_map import Claim, check_claims
from bridge.config.tag_drafts import Draft, draft_tags
from bridge.config.tag_plans import TagBinder, parse_value
from bridge.config.validation import validate
from bridge.model.errors import InvalidValue
from bridge.model.tags import SYSTEM_TAGS, ActionSpec, TagSpec
from bridge.model.writes import WriteMode

MAX_TAGS = 10_000
_TAG_NAME = re.compile(r"(?=.{1,128}$)[\w-]+(\.[\w-]+)*")


@dataclass(frozen=True)
class Profile:
    """All of a device that does not depend on where it is. Devices that are alike share one."""

    options: Section
    offered: Mapping[str, Parameter]
    parameters: Mapping[str, Parameter]  # those in use
    tags: tuple[TagPlan, ...]
    specs: tuple[TagSpec, ...]  # with the system tags
    actions: Mapping[str, ActionSpec]
    rules: tuple[Rule, ...]
    together: tuple[frozenset[str], ...]  # as in `Setup`


def build_profile(
    adapter: Adapter[Any],
    layers: Sequence[Layer],
    allow_writes: Sequence[str],
    offset: int,
    problems: Problems,
) -> Profile | None:
    raw_options = reduce(Map.merged, (layer.raw.section("options") for layer in layers))
    options = validate(adapter.options, raw_options, problems)
    if options is None:
        return None
    for keys, message in adapter.warnings(options):
        problems.warn(reduce(Map.section, keys[:-1], raw_options).where(keys[-1]), message)
    offered = {parameter.name: parameter for parameter in adapter.parameters(options)}

    def find_parameter(source: str) -> Parameter:
        if found := offered.get(source) or adapter.other_parameter(options, source):
            return found
        raise InvalidValue(f"the adapter has no parameter {source!r}; {suggest(source, offered)}")

    top = layers[-1].raw
    all_drafts = draft_tags(layers, problems)
    drafts = {
        name: draft for name, draft in all_drafts.items() if draft.entry.enabled or name in SYSTEM_NAMES
    }
    ordinary = [draft for name, draft in drafts.items() if name not in SYSTEM_NAMES and not draft.shows_limit]
    if not 0 < len(ordinary) <= MAX_TAGS:
        problems.add(top.where("tags"), f"a device needs from 1 to {MAX_TAGS} tags; see to its `tags`")
        return None
    planner = TagPlanner(find_parameter, offset, problems)
    plans = {plan.spec.name: plan for plan in map(planner.plan, ordinary) if plan}
    limits = [each for plan in plans.values() for each in limit_tags(plan, all_drafts, offset, problems)]
    drafts |= {spec.name: draft for spec, draft in limits}
    actions = {action.name: ActionSpec(action) for action in adapter.actions(options)}
    claims = _place_actions(layers, actions, offset, problems)
    _allow(allow_writes, top.where("allow_writes"), plans, actions, drafts, problems)
    system = (
        TagBinder(drafts[tag.name], offset, problems).system_tag(tag) if tag.name in drafts else tag
        for tag in SYSTEM_TAGS
    )
    specs = (*(plan.spec for plan in plans.values()), *(spec for spec, _ in limits), *system)
    _check_names(drafts, actions, problems)
    claims += [
        Claim(spec.name, spec.modbus, drafts[spec.name].where("modbus")) for spec in specs if spec.modbus
    ]
    # The later file is the one to blame for an overlap.
    files = [layer.raw.place.file for layer in layers]
    check_claims(
        sorted(claims, key=lambda claim: (files.index(claim.place.file), claim.place.line)), problems
    )
    rules = _rules(layers, plans, all_drafts, problems)
    everything = {each.name: each for plan in plans.values() for each in (*plan.hidden(), plan)}
    read = (plan for plan in everything.values() if not plan.formula)
    together = _together(everything, rules)
    return Profile(options, offered, _in_use(read), tuple(plans.values()), specs, actions, rules, together)


def _together(plans: Mapping[str, TagPlan], rules: Iterable[Rule]) -> tuple[frozenset[str], ...]:
    groups = [(plan.name, each.name) for plan in plans.values() for each in plan.scaling]
    groups += [(rule.source, target) for rule in rules for target in rule.targets]
    names = [*groups, *(plan.own_inputs() for plan in plans.values() if plan.formula)]
    sets = (frozenset(plans[name].parameter.name for name in group if name in plans) for group in names)
    return tuple(each for each in dict.fromkeys(sets) if len(each) > 1)


def _in_use(plans: Iterable[TagPlan]) -> dict[str, Parameter]:
    """With the bits and names that only the mapping knows, which a simulator needs to stay plausible."""
    parameters: dict[str, Parameter] = {}
    for plan in plans:
        parameter = parameters.get(plan.parameter.name, plan.parameter)
        if plan.bit is not None and not plan.parameter.bits:
            parameter = replace(parameter, bits=(*parameter.bits, Bit(plan.bit, plan.spec.name)))
        if plan.spec.names and not parameter.names:
            parameter = replace(parameter, names=plan.spec.names)
        parameters[parameter.name] = parameter
        for source, codes in ((plan.exponent, [0]), (plan.unit_source, plan.units)):
            if source and not parameters[source.parameter.name].names:
                names = {code: str(code) for code in codes if isinstance(code, int)}
                parameters[source.parameter.name] = replace(parameters[source.parameter.name], names=names)
    return parameters


def _check_names(drafts: Mapping[str, Draft], actions: Mapping[str, ActionSpec], problems: Problems) -> None:
    names = {*drafts, *SYSTEM_NAMES, *actions}
    for name in sorted(names):
        parts = name.split(".")
        prefix = next((p for end in range(1, len(parts)) if (p := ".".join(parts[:end])) in names), None)
        draft = drafts.get(name) or drafts.get(prefix or "")
        if not draft:
            continue
        if not _TAG_NAME.fullmatch(name):
            advice = "use up to 128 letters, digits, _ and -, with dots between the parts"
            problems.add(draft.place, f"{name!r} cannot be part of a topic or node id; {advice}")
        elif prefix:
            longer = name if name in drafts else min(each for each in names if each.startswith(f"{prefix}."))
            problems.add(draft.place, f"{prefix} is a dotted prefix of {longer}; rename one of them")
        elif name in actions:
            problems.add(draft.place, f"{name} is also the name of an action; rename the tag")


def _place_actions(
    layers: Sequence[Layer], actions: dict[str, ActionSpec], offset: int, problems: Problems
) -> list[Claim]:
    claims: dict[str, Claim] = {}
    for layer in layers:
        for name, entry in layer.actions.items():
            place = layer.raw.section("actions").where(name)
            if name not in actions:
                problems.add(place, f"the adapter has no action {name!r}; {suggest(name, actions)}")
            elif entry.coil is None:
                claims.pop(name, None)
                actions[name] = replace(actions[name], coil=None)
            elif any(argument.default is None for argument in actions[name].action.arguments):
                problems.add(place, f"the action {name} needs arguments, which a coil cannot give; remove it")
            else:
                claims[name] = Claim(name, coil := entry.coil + 16 * offset, place)
                actions[name] = replace(actions[name], coil=coil)
    return list(claims.values())


def _allow(
    patterns: Sequence[str],
    place: Place,
    plans: dict[str, TagPlan],
    actions: dict[str, ActionSpec],
    drafts: Mapping[str, Draft],
    problems: Problems,
) -> None:
    writable = [name for name, plan in plans.items() if plan.can_be_written]
    for pattern in patterns:
        # Like an action, a command is named in full.
        found = [
            name
            for name in matching(pattern, writable)
            if name == pattern or plans[name].spec.write is not WriteMode.COMMAND
        ]
        for name in found:
            plans[name] = replace(plans[name], spec=replace(plans[name].spec, writable=True))
        if pattern in actions:
            actions[pattern] = replace(actions[pattern], allowed=True)
        elif found:
            continue
        elif "*" in pattern:
            problems.warn(
                place, f"{pattern!r} matches no tag that can be written; name an action or a command in full"
            )
        elif pattern in plans or pattern in SYSTEM_NAMES:
            problems.add(place, f"the tag {pattern} cannot be written; remove it from allow_writes")
        elif pattern not in drafts:
            hint = suggest(pattern, [*writable, *actions])
            problems.add(place, f"there is no tag or action {pattern!r} to allow; {hint}")


def _rules(
    layers: Sequence[Layer], plans: Mapping[str, TagPlan], drafts: Mapping[str, Draft], problems: Problems
) -> tuple[Rule, ...]:
    rules = []
    known = [name for name, draft in drafts.items() if name not in SYSTEM_NAMES and not draft.shows_limit]
    for layer in layers:
        raw = layer.raw.get("rules")
        for entry, place in zip(layer.rules, raw.places if isinstance(raw, Items) else (), strict=False):
            for name in (name for name in entry.tags if not matching(name, known)):
                problems.add(place, f"the rule names no tag with {name!r}; {suggest(name, known)}")
            found = (
                name
                for pattern in entry.tags
                for name in matching(pattern, plans)
                if name != entry.when and plans[name].rate is not Rate.NEVER
            )
            targets = tuple(dict.fromkeys(found))
            source = plans.get(entry.when)
            if entry.when not in known:
                problems.add(
                    place, f"the rule names no tag with {entry.when!r}; {suggest(entry.when, known)}"
                )
            elif targets and not drafts[entry.when].entry.enabled:
                message = f"{entry.when} guards {targets[0]} by the rule at {place}; leave it enabled"
                problems.add(drafts[entry.when].where("enabled"), message)
            elif source and source.rate is Rate.ON_DEMAND:
                problems.add(
                    place, f"{entry.when} is only read on demand, too seldom for a rule; give it a `poll`"
                )
            elif source and source.rate is Rate.NEVER:
                problems.add(place, f"{entry.when} is never read, so it cannot feed a rule; give it a `poll`")
            elif source and targets:
                try:
                    equals = entry.equals and parse_value(entry.equals, source.spec.type, source.spec.names)
                    rules.append(Rule(entry.when, equals, targets, entry.quality, entry.optional, place))
                except InvalidValue as error:
                    problems.add(place, f"equals: {error}; write a value that {entry.when} can have")
    return tuple(rules)
