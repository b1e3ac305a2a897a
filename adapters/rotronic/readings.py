"""Gives measured values their parameter and their quality."""

from collections.abc import Iterable, Mapping, Sequence

from adapters.rotronic import parameters
from adapters.rotronic.blocks import DIGITAL, AnalogProbe, DigitalProbe, Measurement, Probe
from adapters.rotronic.models import Model
from adapters.rotronic.parameters import CELSIUS, RELATIVE_HUMIDITY, WATER_ACTIVITY
from adapters.rotronic.quantities import BY_PREFIX, NO_QUANTITY, NOT_CALCULATED, OTHER_QUANTITY, Quantity
from adapters.rotronic.replies import Result
from bridge.plugin import (
    SERIAL_NUMBER,
    Bit,
    Parameter,
    Quality,
    Reading,
    Unit,
    Value,
    bad,
    convert,
    custom_unit,
    worst,
)

Values = dict[str, Value | Reading]

HUMIDITY_RANGES = {RELATIVE_HUMIDITY: (0.0, 100.0), WATER_ACTIVITY: (0.0, 1.0)}
TEMPERATURE_RANGE = (-100.0, 200.0)  # °C; no HygroClip 2 measures beyond it

_PER_INPUT = parameters.DIGITAL_PARAMETERS + parameters.ANALOG_PARAMETERS + parameters.INPUT_PARAMETERS


def _all(of: Iterable[Parameter], quality: Quality) -> Values:
    return dict.fromkeys((each.name for each in of), bad(quality))


def _when(alarms: int, bit: Bit, quality: Quality) -> Quality:
    return quality if alarms >> bit.number & 1 else Quality.GOOD


def _reading(value: float | None, unit: Unit | None, quality: Quality) -> Reading:
    if value is None:
        return bad(Quality.SENSOR_FAILURE)
    return bad(quality) if quality.is_bad else Reading(value, unit, quality)


def _within(value: float, limits: tuple[float, float]) -> Quality:
    return Quality.GOOD if limits[0] <= value <= limits[1] else Quality.OUT_OF_RANGE


def _humidity_quality(probe: DigitalProbe, instrument_alarms: int) -> Quality:
    value, unit, _, _ = probe.humidity
    if value is None:
        return Quality.SENSOR_FAILURE
    return worst(
        _within(value, HUMIDITY_RANGES[unit]) if unit in HUMIDITY_RANGES else Quality.GOOD,
        _when(probe.alarms, parameters.SENSOR_TEST, Quality.INACCURATE),
        _when(probe.alarms | instrument_alarms, parameters.HUMIDITY_SIMULATED, Quality.SUBSTITUTED),
    )


def _temperature_quality(probe: DigitalProbe, instrument_alarms: int) -> Quality:
    value, unit, _, _ = probe.temperature
    if value is None:
        return Quality.SENSOR_FAILURE
    if unit is None or unit.kind != CELSIUS.kind:
        return Quality.CONFIGURATION
    return worst(
        _within(convert(value, unit, CELSIUS), TEMPERATURE_RANGE),
        _when(probe.alarms | instrument_alarms, parameters.TEMPERATURE_SIMULATED, Quality.SUBSTITUTED),
    )


def derived_quality(probe: Probe | Quality, instrument_alarms: int) -> Quality:
    """What is worked out from a probe's values is no better than they are."""
    if isinstance(probe, Quality):
        return probe
    if probe.is_missing:
        return Quality.SENSOR_FAILURE
    if isinstance(probe, AnalogProbe):
        return _when(probe.signal.alarm, parameters.ANALOG_SIMULATED, Quality.SUBSTITUTED)
    return worst(_humidity_quality(probe, instrument_alarms), _temperature_quality(probe, instrument_alarms))


def _quantity(quantity: Quantity, value: float | None, unit: Unit | None, quality: Quality) -> Reading:
    if unit and quantity.name == "enthalpy" and unit is not quantity.unit:
        # Enthalpy in English units often counts from 0 °F, so a factor would not convert it.
        unit = custom_unit(unit.symbol)
    return _reading(value, unit, quality if unit else worst(quality, Quality.CONFIGURATION))


def _calculated(probe: DigitalProbe, quality: Quality) -> Values:
    prefix = probe.prefix.lower()
    value, unit, _, _ = probe.calculated
    if prefix in NOT_CALCULATED:  # the number is then left over from an earlier setting
        return {"calculated_quantity": NO_QUANTITY}
    if quantity := BY_PREFIX.get(prefix):
        reading = _quantity(quantity, value, unit, quality)
        return {"calculated_quantity": quantity.code, "calculated": reading, quantity.name: reading}
    return {"calculated_quantity": OTHER_QUANTITY, "calculated": _reading(value, unit, quality)}


def _digital(probe: DigitalProbe, instrument_alarms: int) -> Values:
    humidity = _reading(probe.humidity.value, None, _humidity_quality(probe, instrument_alarms))
    temperature_quality = _temperature_quality(probe, instrument_alarms)
    values: Values = {
        "kind": DIGITAL,
        "temperature": _reading(probe.temperature.value, probe.temperature.unit, temperature_quality),
        **_calculated(probe, derived_quality(probe, instrument_alarms)),
        "alarms": probe.alarms,
        "type": probe.type,
        "firmware": probe.firmware,
        "serial_number": probe.serial_number,
    }
    for name, unit in (("humidity", RELATIVE_HUMIDITY), ("water_activity", WATER_ACTIVITY)):
        if probe.humidity.unit is unit or humidity.value is None:
            values[name] = humidity
    channels = {"humidity": probe.humidity, "temperature": probe.temperature, "calculated": probe.calculated}
    for name, channel in channels.items():
        values |= {f"{name}_trend": channel.trend, f"{name}_alarm": bool(channel.alarm)}
    return values


def _analog(probe: AnalogProbe) -> Values:
    value, unit, alarms, trend = probe.signal
    signal = _reading(value, unit, derived_quality(probe, 0))
    return {"kind": probe.source, "analog": signal, "analog_trend": trend, "analog_alarms": alarms}


def _input(probe: Probe | Quality, instrument_alarms: int) -> Values:
    if probe is Quality.BAD_REPLY:
        return _all(_PER_INPUT, probe)
    if isinstance(probe, Quality) or probe.is_missing:
        return _all(_PER_INPUT, Quality.SENSOR_FAILURE) | {"kind": 0, "missing": True}
    fitted = _digital(probe, instrument_alarms) if isinstance(probe, DigitalProbe) else _analog(probe)
    # What this probe, as it is set, does not give.
    return (
        _all(_PER_INPUT, Quality.CONFIGURATION)
        | fitted
        | {"missing": False, "description": probe.description}
    )


def _relay(measurement: Measurement, index: int) -> Values:
    if index < len(measurement.relays):
        return measurement.relays[index]._asdict()
    lost = measurement.unknown_source is not None
    return _all(parameters.RELAY_PARAMETERS, Quality.BAD_REPLY if lost else Quality.CONFIGURATION)


def _under(stem: str, index: int, values: Values) -> Values:
    return {f"{stem}{index + 1}.{name}": value for name, value in values.items()}


def measured(model: Model, measurement: Measurement, probes: Sequence[Probe | Quality]) -> Values:
    """RDD. Every parameter gets a reading, so that none keeps a value from a probe that has gone."""
    instrument = measurement.instrument
    values: Values = {
        SERIAL_NUMBER: instrument.serial_number,
        "type": instrument.type,
        "alarms": instrument.alarms,
    }
    if "STA" not in model.commands:
        values |= {"firmware": instrument.firmware, "description": instrument.description}
    for index, probe in enumerate(probes):
        values |= _under("probe", index, _input(probe, instrument.alarms))
    for index in range(model.relays):
        values |= _under("relay", index, _relay(measurement, index))
    return values


def psychrometric(results: Mapping[Quantity, Result], quality: Quality) -> Values:
    """RDP."""
    return {
        f"psychrometrics.{quantity.name}": _quantity(quantity, result.value, result.unit, quality)
        for quantity, result in results.items()
    }


def custom(results: Sequence[Result], qualities: Sequence[Quality]) -> Values:
    """RDF. A formula cannot be read back, so doubt about any probe falls on both results."""
    # It may use only one of them, but with none that works, any number is a left-over.
    quality = worst(*([each for each in qualities if not each.is_bad] or qualities))
    values: Values = {}
    for index, (prefix, value, unit) in enumerate(results):
        values |= _under("custom", index, {"prefix": prefix, "value": _reading(value, unit, quality)})
    return values
