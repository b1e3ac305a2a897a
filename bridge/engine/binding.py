"""Turns a parameter's readings into a tag's value, unit and quality."""

import math
import sys
from collections.abc import Callable
from typing import Any

from bridge.api.parameters import Reading
from bridge.config.plan import TagPlan
from bridge.engine.reply import Reply
from bridge.model.errors import InvalidValue
from bridge.model.quality import Quality
from bridge.model.tags import Tag
from bridge.model.units import Unit, conversion, convert, linear, linear_function
from bridge.model.values import INT_LIMITS, MAX_TEXT_LENGTH, DataType, Value

_LIMITS = {DataType.INT: INT_LIMITS, DataType.FLOAT: (-sys.float_info.max, sys.float_info.max)}
_AS_IT_IS = (1.0, 0.0)

Linear = tuple[float, float]  # factor and offset


def set_bad(tag: Tag, quality: Quality, timestamp: float) -> bool:
    """Whether that changed it."""
    if tag.quality is quality:
        return False
    tag.held, tag.value, tag.quality, tag.timestamp = tag.last_value, None, quality, timestamp
    return True


def degrade(tag: Tag, quality: Quality, timestamp: float) -> bool:
    """Give a tag a quality that is not good, for want of a reading. Whether that changed it."""
    if quality.is_bad:
        return set_bad(tag, quality, timestamp)
    if tag.quality.rank >= quality.rank:
        return False
    tag.quality = quality
    return True


def _text(raw: Value) -> str:
    return str(raw)[:MAX_TEXT_LENGTH].encode(errors="replace").decode()


class Binding:
    """`on_status` is called when the tag changes in a way that can change its device's health."""

    __slots__ = (
        "_convert",
        "_deadband",
        "_declared_unit",
        "_exponent",
        "_limits",
        "_no_reading",
        "_on_status",
        "_raises_health",
        "_reported",
        "plan",
        "reading_unit",
        "source",
        "tag",
    )

    def __init__(self, tag: Tag, plan: TagPlan, on_status: Callable[[], None] = lambda: None) -> None:
        self.tag = tag
        self.plan = plan
        self.source = plan.parameter.name
        self.reading_unit = self._declared_unit = plan.parameter.unit  # of the last reading
        self._on_status = on_status
        self._limits = tag.spec.range or _LIMITS.get(tag.spec.type)
        self._no_reading = plan.no_reading
        self._deadband = plan.deadband
        self._raises_health = tag.spec.health is not None
        self._reported: Value | None = None  # what the deadband is measured from
        self._exponent: int | None = None if plan.exponent else 0
        self._convert = self._converter(self.reading_unit)

    def take(self, reading: Any, reply: Reply, quality: Quality) -> bool:
        """Every value takes this path. `quality` is the best that it can have. Whether to report the tag."""
        tag, unit, is_over_range = self.tag, self._declared_unit, False
        tag.read_at = reply.read_at
        if isinstance(reading, Reading):
            quality = reading.quality if reading.quality.rank > quality.rank else quality
            is_over_range = reading.quality is Quality.OUT_OF_RANGE
            reading, unit = reading.value, reading.unit or unit
        if quality.is_bad:
            return self._fail(quality, reply)
        if reading is None or (self._no_reading and reading in self._no_reading):
            return self._without_value(is_over_range, quality, reply)
        changed = False
        if unit is not self.reading_unit or (unit is not tag.unit and tag.spec.follows_unit):
            changed = self._follow(unit)
        if self._convert is None:
            return self._fail(Quality.CONFIGURATION, reply)
        try:
            value = self._convert(reading)
        except (ValueError, OverflowError):  # NaN or infinity as a whole number
            return self._fail(Quality.SENSOR_FAILURE, reply)
        if (limits := self._limits) and not limits[0] <= value <= limits[1]:
            if not math.isfinite(value):
                return self._fail(Quality.SENSOR_FAILURE, reply)
            value = min(max(value, INT_LIMITS[0]), INT_LIMITS[1]) if isinstance(value, int) else value
            quality = Quality.OUT_OF_RANGE if Quality.OUT_OF_RANGE.rank > quality.rank else quality
        if quality is not tag.quality or (self._raises_health and value != tag.value):
            tag.quality, changed = quality, True
            self._on_status()
        elif self._deadband:
            changed = changed or abs(value - self._reported) > self._deadband
        elif value != tag.value or reply.sample:
            changed = True
        if changed:
            self._reported = value
        tag.value, tag.timestamp = value, reply.timestamp
        return changed

    def set_scaling(self, exponent: int, unit: Unit | None) -> None:
        """What the instrument has said in other readings."""
        self._declared_unit = unit or self.plan.parameter.unit
        if exponent != self._exponent:
            self._exponent = exponent
            self._convert = self._converter(self.reading_unit)

    @property
    def write_unit(self) -> Unit | None:
        """The unit in which the instrument would take a value now."""
        return self._declared_unit if self.plan.unit_source else self.reading_unit

    def step(self) -> float | None:
        """The smallest change that a write can make, in the tag's unit, if that is known."""
        parameter = self.plan.parameter
        resolution = 1.0 if parameter.type is DataType.INT else parameter.resolution
        factors = self._linear_from(self.write_unit)
        return abs(resolution * factors[0]) if resolution and factors else None

    def take_range(self, low: float, high: float, unit: Unit | None) -> bool:
        """Whether the instrument's range changed the tag's."""
        tag, unit = self.tag, unit or self.reading_unit
        if tag.spec.range or tag.spec.type not in _LIMITS:
            return False
        if tag.spec.follows_unit:
            tag.unit = tag.unit or (unit if tag.value is None else None)
            low, high = _converted((low, high), unit, tag.unit) or (math.nan, math.nan)
        factors = self._linear_from(unit)
        limits = sorted(linear(each, *factors) for each in (low, high)) if factors else []
        before = tag.range
        tag.range = (limits[0], limits[1]) if limits and all(map(math.isfinite, limits)) else None
        return tag.range != before

    def to_parameter(self, value: Value, unit: Unit | None) -> Value:
        """A value of the tag as a value of its parameter in `unit`."""
        parameter = self.plan.parameter
        if isinstance(value, str) or parameter.type is DataType.BOOL:
            return value
        factors = self._linear_from(unit)
        if factors is None:
            raise InvalidValue(f"the instrument works in {unit or 'no unit'}, which is no {self.tag.unit}")
        number = value if factors == _AS_IT_IS else linear(value, 1 / factors[0], -factors[1] / factors[0])
        if not math.isfinite(number):
            raise InvalidValue(f"{value} is too large")
        return round(number) if parameter.type is DataType.INT else float(number)

    def to_tag(self, written: Value) -> Value:
        """The reverse of `to_parameter`, in `write_unit`."""
        converter = self._converter(self.write_unit)
        return converter(written) if converter else written

    def write_limits(self) -> tuple[float | None, float | None]:
        """The parameter's limits as values of the tag. There are none while the tag's unit is not known."""
        parameter, tag = self.plan.parameter, self.tag
        limits = [parameter.minimum, parameter.maximum]
        if tag.spec.follows_unit and (source := parameter.unit):
            if not tag.unit or tag.unit.kind != source.kind:
                return None, None
            limits = [None if each is None else convert(each, source, tag.unit) for each in limits]
        factors = self._linear_from(self._declared_unit)
        if not factors and self.plan.scaling:
            return None, None
        factors = factors or _AS_IT_IS
        low, high = (None if each is None else linear(each, *factors) for each in limits)
        return (high, low) if factors[0] < 0 else (low, high)

    def _fail(self, quality: Quality, reply: Reply) -> bool:
        if changed := set_bad(self.tag, quality, reply.timestamp):
            self._on_status()
        return changed

    def _without_value(self, is_over_range: bool, quality: Quality, reply: Reply) -> bool:
        """An instrument that says only that it is out of range leaves the last value, as uncertain."""
        if not is_over_range or self.tag.value is None:
            return self._fail(Quality.SENSOR_FAILURE, reply)
        if changed := quality is not self.tag.quality:
            self.tag.quality = quality
            self._on_status()
        return changed

    def _follow(self, unit: Unit | None) -> bool:
        """Readings come in another unit from now on. Whether the tag's own unit changes with it."""
        tag, self.reading_unit = self.tag, unit
        self._convert = self._converter(self.reading_unit)
        if not tag.spec.follows_unit or unit is tag.unit:
            return False
        tag.range = _converted(tag.range, tag.unit, unit)
        tag.unit, tag.held = unit, None
        return True

    def _converter(self, unit: Unit | None) -> Callable[[Any], Any] | None:
        """From a reading in `unit` to the tag's value, or None if there is no way."""
        data_type, bit = self.tag.spec.type, self.plan.bit
        if data_type is DataType.STRING:
            return _text
        if data_type is DataType.BOOL:
            return bool if bit is None else lambda raw: bool(int(raw) >> bit & 1)
        factors = self._linear_from(unit)
        if factors is None:
            return None
        if factors == _AS_IT_IS:
            return round if data_type is DataType.INT else float
        scaled = linear_function(*factors)
        return (lambda raw: round(scaled(raw))) if data_type is DataType.INT else scaled

    def _linear_from(self, unit: Unit | None) -> Linear | None:
        """From a reading in `unit` to the tag, or None if there is no way."""
        plan, target = self.plan, self.tag.spec.unit
        if self._exponent is None:
            return None
        scale = plan.scale * 10.0**self._exponent
        source = plan.source_unit or unit
        if target is None or source is target:
            return scale, plan.offset
        if source is None or source.kind != target.kind:
            return None
        factor, offset = conversion(source, target)
        if plan.source_unit or plan.unit_source:
            return scale * factor, plan.offset * factor + offset
        return factor * scale, offset * plan.scale + plan.offset


def _converted(
    limits: tuple[float, float] | None, source: Unit | None, target: Unit | None
) -> tuple[float, float] | None:
    if source is target:
        return limits
    if not (limits and source and target and source.kind == target.kind):
        return None
    return convert(limits[0], source, target), convert(limits[1], source, target)
