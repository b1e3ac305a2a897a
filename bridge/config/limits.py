"""Makes the boolean tags of a tag's alarm limits."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

from bridge.api.parameters import Rate
from bridge.config.mapping_file import LimitsEntry, TagEntry
from bridge.config.plan import TagPlan
from bridge.config.problems import Problems
from bridge.config.tag_drafts import Draft
from bridge.config.tag_plans import NUMBERS, TagBinder, lacks_a_fixed_unit
from bridge.model.errors import InvalidValue
from bridge.model.tags import Limit, TagSpec
from bridge.model.units import conversion, convert, linear, unit
from bridge.model.values import DataType

_SEVERITIES = {"high_high": 800, "high": 500, "low": 500, "low_low": 800}


def limit_tags(
    plan: TagPlan, drafts: Mapping[str, Draft], offset: int, problems: Problems
) -> Iterator[tuple[TagSpec, Draft]]:
    """Each with a draft that says where it was given."""
    draft = drafts[plan.name]
    place = draft.where("alarms")
    limits = [_limit(plan, draft, kind) for kind in LimitsEntry.model_fields if kind in draft.limits]
    if fault := limits and _fault(plan.spec, draft, limits):
        problems.add(place, f"tag {plan.name}: {fault}")
        return
    if limits and plan.rate in (Rate.ONCE, Rate.ON_DEMAND, Rate.NEVER) and not plan.formula:
        problems.warn(place, f"{plan.name} is not read regularly, so its alarms come late; give it a `poll`")
    for limit in limits:
        name = f"alarm.{plan.name}.{limit.kind}"
        own = drafts.get(name) or Draft(name, place, shows_limit=True)
        if not own.shows_limit:
            problems.add(own.place, f"{name} is also the tag of a limit of {plan.name}; rename it")
            continue
        if (modbus := draft.limits[limit.kind][0].modbus) and "modbus" not in own.entry.model_fields_set:
            entry: TagEntry = own.entry.model_copy(update={"modbus": modbus})
            own = replace(own, entry=entry, places={**own.places, "modbus": place})
        side = "above" if limit.is_high else "below"
        description = f"{plan.name} is {side} {limit.value:.10g} {plan.spec.unit or ''}".rstrip()
        spec = TagSpec(name, DataType.BOOL, description, limit=limit)
        yield TagBinder(own, offset, problems).system_tag(spec), own


def _limit(plan: TagPlan, draft: Draft, kind: str) -> Limit:
    entry, given_in = draft.limits[kind]
    value, hysteresis, own = entry.limit, entry.hysteresis, plan.spec.unit
    with suppress(InvalidValue):  # a wrong unit has been reported
        then = unit(given_in) if given_in else plan.parameter.unit
        if own and then:
            value, hysteresis = convert(value, then, own), linear(hysteresis, conversion(then, own)[0], 0.0)
    return Limit(plan.name, kind, value, hysteresis, entry.delay, entry.severity or _SEVERITIES[kind])


def _fault(spec: TagSpec, draft: Draft, limits: list[Limit]) -> str | None:
    if spec.type not in NUMBERS:
        return f"a {spec.type} has no limits; remove `alarms`"
    if lacks_a_fixed_unit(spec, draft):
        return "a limit means nothing while the unit can change; give the tag a `unit`"
    for upper, lower in pairwise(limits):
        if upper.value <= lower.value:
            return (
                f"the limits are out of order: {upper.kind} ({upper.value:.10g}) must be above"
                f" {lower.kind} ({lower.value:.10g})"
            )
    return None
