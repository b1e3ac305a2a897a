"""Lays the tag entries of mappings and the site file over one another."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from bridge.config.document import Map
from bridge.config.mapping_file import LimitEntry, LimitsEntry, TagEntry
from bridge.config.mappings import Layer
from bridge.config.patterns import matching
from bridge.config.plan import SYSTEM_NAMES
from bridge.config.problems import Place, Problems, suggest

_EMPTY = TagEntry.model_construct()
_ALARM_TAG = re.compile(r"alarm\.(.+)\.(high_high|high|low|low_low)")


@dataclass
class Draft:
    """A tag as all layers together describe it."""

    name: str
    place: Place
    entry: TagEntry = _EMPTY
    places: dict[str, Place] = field(default_factory=dict)
    # The unit in force when each key was given, so that an override of the unit keeps its meaning.
    units: dict[str, str | None] = field(default_factory=dict)
    input_places: dict[str, Place] = field(default_factory=dict)
    # The earlier unit and the place of an override that changed the unit and gave a scale at once.
    rescaled: tuple[str, Place] | None = None

    # By kind, each limit with the unit that was in force when it was given.
    limits: dict[str, tuple[LimitEntry, str | None]] = field(default_factory=dict)
    shows_limit: bool = False  # it only gives the place or description of a limit's tag

    def where(self, *keys: str) -> Place:
        """The place of whichever of these keys was given last."""
        return next((place for key, place in reversed(self.places.items()) if key in keys), self.place)

    def lay_over(self, entry: TagEntry, raw: Map) -> None:
        given = {key: getattr(entry, key) for key in entry.model_fields_set}
        if entry.unit and entry.scale is not None and self.entry.unit and entry.source is None:
            self.rescaled = (self.entry.unit, raw.where("scale"))
        # A source takes the place of a formula, and a formula that of a source.
        if entry.source is not None:
            given = {"formula": None, "inputs": None} | given
        if entry.formula is not None:
            given = {"source": None} | given
        self.entry = self.entry.model_copy(update=given)
        if "inputs" in raw:
            self.input_places = dict(raw.section("inputs").places)
        for key in raw:
            self.places.pop(key, None)
            self.places[key] = raw.where(key)
        source_unit = self.entry.source_unit
        unit = self.entry.unit or (source_unit if isinstance(source_unit, str) else None)
        self.units = {key: known or unit for key, known in self.units.items()} | dict.fromkeys(given, unit)
        if "alarms" in given:
            self._lay_limits_over(entry.alarms, unit)

    def _lay_limits_over(self, limits: LimitsEntry | None, unit: str | None) -> None:
        for kind in limits.model_fields_set if limits else list(self.limits):
            self.limits.pop(kind, None)
            if limit := getattr(limits, kind, None):
                self.limits[kind] = limit, unit


def _names_a_limit(name: str, entry: TagEntry) -> bool:
    """Such an entry comes after the one that makes its limit."""
    return bool(_ALARM_TAG.fullmatch(name)) and entry.source is None and entry.formula is None


def draft_tags(layers: Sequence[Layer], problems: Problems) -> dict[str, Draft]:
    drafts: dict[str, Draft] = {}
    for layer in layers:
        raw = layer.raw.section("tags")
        # Patterns go first, so that an entry for one tag has the last word.
        for name, entry in sorted(
            layer.tags.items(), key=lambda item: ("*" not in item[0], _names_a_limit(*item))
        ):
            is_defined = entry.source is not None or entry.formula is not None
            if "*" not in name and (is_defined or name in SYSTEM_NAMES):
                drafts.setdefault(name, Draft(name, raw.where(name)))
            elif (
                (limit := _ALARM_TAG.fullmatch(name))
                and limit[1] in drafts
                and limit[2] in drafts[limit[1]].limits
            ):
                drafts.setdefault(name, Draft(name, raw.where(name), shows_limit=True))
            found = matching(name, drafts) if "*" in name else [each for each in (name,) if each in drafts]
            if not found and not raw.section(name).keys() & {"source", "formula"}:
                hint = (
                    f"{suggest(name, drafts)} A new tag needs a `source`" if drafts else "give it a `source`"
                )
                problems.add(raw.where(name), f"there is no tag {name!r}; {hint}")
            for each in found:
                if each == name or not (each in SYSTEM_NAMES or drafts[each].shows_limit):
                    drafts[each].lay_over(entry, raw.section(name))
    return drafts
