"""Turns a parameter's readings into a tag's value, unit and quality."""

import math
import sys

from bridge.api.parameters import Reading
from bridge.config.plan import TagPlan
from bridge.model.errors import InvalidValue
from bridge.model.quality import GOOD, Quality
from bridge.model.tags import Tag
from bridge.model.units import Unit, conversion, convert, linear
from bridge.model.values import INT_LIMITS, MAX_TEXT_LENGTH, DataType, Value

_PYTHON_TYPES = {DataType.INT: int, DataType.FLOAT: float, DataType.BOOL: bool}
_FINITE = (-sys.float_info.max, sys.float_info.max)


def set_bad(tag: Tag, quality: Quality, timestamp: float) -> bool:
    """Whether that changed it."""
    if tag.quality is quality:
        return False
    tag.held, tag.value, tag.quality, tag.timestamp = tag.last_value, None, quality, timestamp
    return True


class Binding:
    def __init__(self, tag: Tag, plan: TagPlan) -> None:
        self.tag = tag
        self.plan = plan
        self.floor = GOOD  # a rule allows it no better quality
        self.reading_unit = plan.parameter.unit  # of the last reading
        self.limits: tuple[float, float] = tag.spec.range or (
            INT_LIMITS if tag.spec.type is DataType.INT else _FINITE
        )
        self._reported: Value | None = None  # what the deadband is measured from
        self._type = tag.spec.type
        self._line = self._line_from(self.reading_unit)

    @property
    def plain_type(self) -> type | None:
        """The type of a bare reading that is the tag's value as it stands, if there is such a thing."""
        plan = self.plan
        as_is = self._line == (1.0, 0.0) and not (
            plan.parameter.unit_varies or plan.deadband or plan.no_reading
        )
        return _PYTHON_TYPES.get(self._type) if as_is and plan.bit is None and not plan.spec.health else None

    def take(self, reading: Value | Reading, timestamp: float, sample: bool) -> bool:
        """Whether the tag is to be reported."""
        tag, plan = self.tag, self.plan
        raw, unit, quality = reading if isinstance(reading, Reading) else (reading, None, GOOD)
        if self.floor.rank > quality.rank:
            quality = self.floor
        if quality.is_bad:
            return set_bad(tag, quality, timestamp)
        if raw is None or raw in plan.no_reading:
            return set_bad(tag, Quality.SENSOR_FAILURE, timestamp)
        changed = False
        value: Value
        if self._type is DataType.BOOL:
            value = bool(raw if plan.bit is None else int(raw) >> plan.bit & 1)
        elif self._type is DataType.STRING:
            value = str(raw)[:MAX_TEXT_LENGTH].encode(errors="replace").decode()
        else:
            if (unit := unit or plan.parameter.unit) is not self.reading_unit:
                self.reading_unit, self._line = unit, self._line_from(unit)
            if self._line is None:
                return set_bad(tag, Quality.CONFIGURATION, timestamp)
            assert not isinstance(raw, str), f"{plan.parameter.name} is a number, not {raw!r}"
            number = raw if self._line == (1.0, 0.0) else linear(raw, *self._line)
            if not math.isfinite(number):
                return set_bad(tag, Quality.SENSOR_FAILURE, timestamp)
            if quality is GOOD and not self.limits[0] <= number <= self.limits[1]:
                quality = Quality.OUT_OF_RANGE
            value = self._typed(number)
            if tag.spec.follows_unit and unit is not tag.unit:
                tag.range = _converted(tag.range, tag.unit, unit)
                tag.unit, tag.held, changed = unit, None, True
        changed = changed or quality is not tag.quality or self._has_moved(value, sample)
        if changed:
            self._reported = value
        tag.value, tag.quality, tag.timestamp = value, quality, timestamp
        return changed

    def take_range(self, low: float, high: float, unit: Unit | None) -> bool:
        """Whether the instrument's range changed the tag's."""
        tag, unit = self.tag, unit or self.reading_unit
        if tag.spec.range or self._type not in (DataType.INT, DataType.FLOAT):
            return False
        if tag.spec.follows_unit:
            tag.unit = tag.unit or (unit if tag.value is None else None)
            low, high = _converted((low, high), unit, tag.unit) or (math.nan, math.nan)
        line = self._line_from(unit)
        limits = sorted(linear(each, *line) for each in (low, high)) if line else []
        before = tag.range
        tag.range = (limits[0], limits[1]) if limits and all(map(math.isfinite, limits)) else None
        return tag.range != before

    def to_parameter(self, value: Value, unit: Unit | None) -> Value:
        """A value of the tag as a value of its parameter in `unit`."""
        parameter = self.plan.parameter
        if isinstance(value, str) or parameter.type is DataType.BOOL:
            return value
        line = self._line_from(unit)
        if line is None:
            raise InvalidValue(f"the instrument works in {unit or 'no unit'}, which is no {self.tag.unit}")
        number = value if line == (1.0, 0.0) else linear(value, 1 / line[0], -line[1] / line[0])
        if not math.isfinite(number):
            raise InvalidValue(f"{value} is too large")
        return round(number) if parameter.type is DataType.INT else float(number)

    def write_limits(self) -> tuple[float | None, float | None]:
        """The parameter's limits as values of the tag. There are none while the tag's unit is not known."""
        parameter, tag = self.plan.parameter, self.tag
        limits = [parameter.minimum, parameter.maximum]
        if tag.spec.follows_unit and (source := parameter.unit):
            if not tag.unit or tag.unit.kind != source.kind:
                return None, None
            limits = [None if each is None else convert(each, source, tag.unit) for each in limits]
        line = self._line_from(parameter.unit) or (1.0, 0.0)
        low, high = (None if each is None else linear(each, *line) for each in limits)
        return (high, low) if line[0] < 0 else (low, high)

    def _typed(self, number: float) -> int | float:
        if self._type is DataType.FLOAT:
            return float(number)
        return min(max(round(number), INT_LIMITS[0]), INT_LIMITS[1])

    def _has_moved(self, value: Value, sample: bool) -> bool:
        if deadband := self.plan.deadband:
            return abs(float(value) - float(self._reported or 0)) > deadband
        return sample or value != self.tag.value

    def _line_from(self, unit: Unit | None) -> tuple[float, float] | None:
        """(factor, offset) from a reading in `unit` to the tag, or None if there is no way."""
        plan, target = self.plan, self.tag.spec.unit
        source = plan.source_unit or unit
        if target is None or source is target:
            return plan.scale, plan.offset
        if source is None or source.kind != target.kind:
            return None
        factor, offset = conversion(source, target)
        if plan.source_unit:
            return plan.scale * factor, plan.offset * factor + offset
        return factor * plan.scale, offset * plan.scale + plan.offset


def _converted(
    limits: tuple[float, float] | None, source: Unit | None, target: Unit | None
) -> tuple[float, float] | None:
    if source is target:
        return limits
    if not (limits and source and target and source.kind == target.kind):
        return None
    return convert(limits[0], source, target), convert(limits[1], source, target)
