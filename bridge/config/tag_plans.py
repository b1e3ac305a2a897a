"""Binds a drafted tag to its parameter, and checks that the two fit."""

import math
import struct
from array import array
from collections.abc import Mapping
from dataclasses import replace

from bridge.api.parameters import Bit, Parameter, Rate
from bridge.config.mapping_file import ModbusEntry, UnitSourceEntry
from bridge.config.plan import TagPlan
from bridge.config.problems import Problems, suggest
from bridge.config.tag_drafts import Draft
from bridge.model.errors import InvalidValue
from bridge.model.quality import Health
from bridge.model.registers import REGISTER_WIDTHS, ModbusPlace
from bridge.model.tags import TagSpec
from bridge.model.units import Unit, conversion, convert, unit
from bridge.model.values import DataType, Value, from_text, shortest_float32, typed
from bridge.model.writes import WriteMode

NOT_LIVE = ("status.", "info.", "config.", "diag.")
NUMBERS = (DataType.INT, DataType.FLOAT)
_NUMBER_KEYS = ("unit", "source_unit", "exponent", "scale", "offset", "range", "deadband")
_CASTS = {(DataType.INT, DataType.FLOAT), (DataType.INT, DataType.BOOL), (DataType.FLOAT, DataType.INT)}
_DEFAULT_BUDGETS = {WriteMode.ALWAYS: 120, WriteMode.COMMAND: 120}  # writes a minute
_REGISTER_TYPES = {
    DataType.FLOAT: "float32",
    DataType.INT: "int32",
    DataType.BOOL: "bool",
    DataType.STRING: "string",
}


def parse_value(text: str, data_type: DataType, names: Mapping[int, str]) -> Value:
    return typed(from_text(text, data_type, names), data_type, names)


def lacks_a_fixed_unit(spec: TagSpec, draft: Draft) -> bool:
    """Not if a `unit` is given and is wrong, which has been reported."""
    return spec.follows_unit and draft.entry.unit is None


class TagBinder:
    def __init__(self, draft: Draft, offset: int, problems: Problems) -> None:
        self._draft = draft
        self._entry = draft.entry
        self._register_offset = offset
        self._problems = problems

    def _complain(self, message: str, *keys: str) -> None:
        self._problems.add(self._draft.where(*keys), f"tag {self._draft.name}: {message}")

    def system_tag(self, spec: TagSpec) -> TagSpec:
        for key in sorted(self._entry.model_fields_set - {"modbus", "description"}):
            self._complain(f"the bridge makes this tag, so it takes no `{key}`; remove that", key)
        return replace(
            spec, description=self._entry.description or spec.description, modbus=self._place(spec)
        )

    def plan(self, parameter: Parameter) -> TagPlan | None:
        entry, name = self._entry, self._draft.name
        bit = self._bit(parameter)
        if entry.bit is not None and not bit:
            return None
        own_unit, source_unit = self._units(parameter)
        unit_varies = parameter.unit_varies or isinstance(entry.source_unit, UnitSourceEntry)
        converts = entry.exponent is not None or (
            own_unit is not None and (unit_varies or own_unit is not (source_unit or parameter.unit))
        )
        data_type = self._type(parameter, converts)
        numeric = data_type in NUMBERS
        rate = parameter.rate if entry.poll is None else entry.poll
        regular = rate is Rate.LIVE or not isinstance(rate, Rate)
        health = entry.health if entry.health is not None else bit.health if bit else None
        if health and data_type is not DataType.BOOL:
            self._complain(
                "only a boolean can raise a health class; give it a `bit`, or write none", "health"
            )
        spec = TagSpec(
            name,
            data_type,
            entry.description or (bit.description if bit else parameter.description),
            own_unit if numeric else None,
            follows_unit=numeric and own_unit is None and unit_varies,
            names=self._names(parameter, data_type),
            health=health or None,
            live=regular and data_type is not DataType.STRING and not name.startswith(NOT_LIVE),
            on_demand=rate is Rate.ON_DEMAND,
            write=entry.write or WriteMode.ON_CHANGE,
        )
        if data_type is DataType.INT and not (converts or entry.scale or entry.offset):
            spec = replace(spec, integer_limits=parameter.integer_limits)
        spec = replace(spec, range=self._range(spec), modbus=self._place(spec))
        if entry.scale == 0:
            self._complain("a scale of 0 leaves nothing of the value; remove it", "scale")
        self._check_writing(parameter, rate)
        return TagPlan(
            spec,
            parameter,
            rate,
            bit.number if bit else None,
            source_unit,
            entry.scale or 1.0,
            self._offset(own_unit, source_unit),
            (entry.deadband or 0.0) * self._to_own_unit("deadband", own_unit),
            self._no_reading(parameter),
            affects_health=spec.live and health is not Health.NORMAL,
            writes_per_minute=entry.writes_per_minute or _DEFAULT_BUDGETS.get(spec.write),
        )

    def _check_writing(self, parameter: Parameter, rate: Rate | float) -> None:
        entry = self._entry
        is_command = entry.write is WriteMode.COMMAND
        if entry.write not in (None, WriteMode.ON_CHANGE) and not (parameter.writable and entry.bit is None):
            self._complain("it cannot be written; remove `write`", "write")
        elif is_command and not parameter.confirms_writes:
            self._complain("nothing would confirm a command; give its write an `expect`", "write")
        elif not parameter.readable and rate is not Rate.NEVER:
            self._complain(
                f"{parameter.name} cannot be read; give the tag `write: command` and `poll: never`", "source"
            )
        elif rate is Rate.NEVER and not is_command:
            self._complain("a tag that is never read cannot be read back; add `write: command`", "poll")

    def _bit(self, parameter: Parameter) -> Bit | None:
        text = self._entry.bit
        if text is None:
            return None
        if parameter.type is not DataType.INT:
            self._complain(f"{parameter.name} is a {parameter.type} and has no bits; remove `bit`", "bit")
            return None
        if text.isascii() and text.isdigit() and len(text) < 4 and int(text) < 64:
            return next((bit for bit in parameter.bits if bit.number == int(text)), Bit(int(text), text))
        bits = {bit.name: bit for bit in parameter.bits}
        if text not in bits:
            hint = suggest(text, bits) if bits else "write a number from 0 to 63"
            self._complain(f"{parameter.name} has no bit {text!r}; {hint}", "bit")
        return bits.get(text)

    def _unit(self, text: str | None, key: str | None) -> Unit | None:
        try:
            return None if text is None else unit(text)
        except InvalidValue as error:
            if key:
                self._complain(str(error), key)
            return None

    def _units(self, parameter: Parameter) -> tuple[Unit | None, Unit | None]:
        """The tag's unit, and the source's where the parameter has none."""
        own = self._unit(self._entry.unit, "unit")
        given = self._entry.source_unit
        source = None if isinstance(given, UnitSourceEntry) else self._unit(given, "source_unit")
        if parameter.unit or parameter.unit_varies:
            if given:
                self._complain(f"{parameter.name} has a unit of its own; remove `source_unit`", "source_unit")
            source = None
        elif own and not given:
            # The unit that came with the source or its scale says what the number is; a later one converts.
            given_with = self._draft.units.get("scale") or self._draft.units.get("source")
            source = self._unit(given_with, None) or own
            self._warn_of_rescaling(own)
        known = source or parameter.unit
        if own and known and own.kind != known.kind:
            self._complain(
                f"{own} is a unit of {own.kind}, not of {known.kind}; write one such as {known}",
                "unit",
                "source_unit",
            )
        return own or (None if parameter.unit_varies else known), source

    def _warn_of_rescaling(self, own: Unit) -> None:
        """{unit: kW} over a mapping's W converts, but {unit: kW, scale: 1.02} does not."""
        if not self._draft.rescaled:
            return
        earlier, place = self._unit(self._draft.rescaled[0], None), self._draft.rescaled[1]
        if (
            earlier
            and earlier is not own
            and earlier.kind == own.kind
            and place == self._draft.where("scale")
        ):
            scale = f"scale: {self._entry.scale:.12g}"
            self._problems.warn(
                place,
                f"tag {self._draft.name}: with a scale beside it, the unit {own} only relabels the value, and"
                f" does not convert it from {earlier}; write {{source_unit: {own}, unit: {own}, {scale}}} if"
                f" that is meant, or {{source_unit: {earlier}, unit: {own}, {scale}}} to convert",
            )

    def _given_in(self, key: str, own: Unit) -> Unit:
        then = self._unit(self._draft.units.get(key), None)
        return then if then and then.kind == own.kind else own

    def _to_own_unit(self, key: str, own: Unit | None) -> float:
        return conversion(self._given_in(key, own), own)[0] if own else 1.0

    def _offset(self, own: Unit | None, source: Unit | None) -> float:
        """In the unit in which it is applied: the source's if the files give one, or else the tag's."""
        entry, applied_in = self._entry, source or own
        if entry.source_unit or not applied_in:
            return entry.offset or 0.0
        # A scale turns about the zero of its own unit, which in another scale of temperature is not 0.
        zero = conversion(self._given_in("scale", applied_in), applied_in)[1]
        return (entry.offset or 0.0) * self._to_own_unit("offset", applied_in) + zero * (
            1 - (entry.scale or 1.0)
        )

    def _range(self, spec: TagSpec) -> tuple[float, float] | None:
        if not (limits := self._entry.range):
            return None
        if limits[0] >= limits[1]:
            self._complain("the range does not rise; write [low, high]", "range")
        if lacks_a_fixed_unit(spec, self._draft):
            self._complain("a range means nothing while the unit can change; give the tag a `unit`", "range")
        if not spec.unit:
            return limits
        then = self._given_in("range", spec.unit)
        return convert(limits[0], then, spec.unit), convert(limits[1], then, spec.unit)

    def _type(self, parameter: Parameter, converts: bool) -> DataType:
        entry = self._entry
        natural = DataType.BOOL if entry.bit is not None else parameter.type
        if natural is DataType.INT and (converts or entry.scale is not None or entry.offset is not None):
            natural = DataType.FLOAT
        data_type = entry.type or natural
        if data_type is not natural and (natural, data_type) not in _CASTS:
            self._complain(f"a {natural} cannot become a {data_type}; remove `type`", "type")
            return natural
        if data_type not in NUMBERS:
            for key in (key for key in _NUMBER_KEYS if getattr(entry, key) is not None):
                self._complain(f"a {data_type} takes no `{key}`; remove it", key)
        return data_type

    def _names(self, parameter: Parameter, data_type: DataType) -> Mapping[int, str]:
        names = self._entry.names
        if names and data_type is not DataType.INT:
            self._complain(
                f"only whole numbers can have names, and this is a {data_type}; remove them", "values"
            )
        if names and len(set(names.values())) < len(names):
            self._complain("two values have one name; give each its own", "values")
        return (parameter.names if names is None else names) if data_type is DataType.INT else {}

    def _no_reading(self, parameter: Parameter) -> frozenset[Value]:
        values: set[Value] = set()
        for text in self._entry.no_reading or ():
            try:
                found = _as_read(text, parameter)
            except InvalidValue as error:
                self._complain(f"{error}; list values as the source gives them", "no_reading")
                continue
            if not found:
                low, high = parameter.integer_limits or (0, 0)
                self._problems.warn(
                    self._draft.where("no_reading"),
                    f"tag {self._draft.name}: {parameter.name} holds {low} to {high}, so it can never be"
                    f" {text}; list values as the source gives them, before any scale",
                )
            values |= found
        return frozenset(values)

    def _place(self, spec: TagSpec) -> ModbusPlace | None:
        entry = self._entry.modbus
        if entry is None:
            return None
        register_type = entry.type or _REGISTER_TYPES[spec.type]
        if spec.type is DataType.BOOL and register_type in ("uint16", "int16"):
            register_type = "bool"
        if message := _misfit(entry, register_type, spec, self._draft):
            self._complain(message, "modbus")
            return None

        def moved(register: int | None) -> int | None:
            return None if register is None else register + self._register_offset

        return ModbusPlace(
            entry.address + self._register_offset,
            register_type,
            REGISTER_WIDTHS[register_type] or entry.length or 0,
            entry.bit,
            moved(entry.quality_register),
            moved(entry.unit_register),
            entry.scale,
        )


def _as_read(text: str, parameter: Parameter) -> set[Value]:
    """The readings that a value from a manual stands for. There are none if it can never come."""
    is_hex = text.lower().startswith("0x")
    if parameter.type is DataType.INT and parameter.integer_limits:
        low, high = parameter.integer_limits
        number = from_text(text, DataType.INT, {})
        if not isinstance(number, int):
            number = int(parse_value(text, DataType.INT, {}))
        # A manual gives a signed register's bits (0x8000, 65535), or an unsigned one's as -1.
        span = high - low + 1
        is_binary = span & (span - 1) == 0
        if is_binary and -span // 2 <= number < span:
            return {(number - low) % span + low}
        return {number} if low <= number <= high else set()
    value = parse_value(text, parameter.type, {})
    if not isinstance(value, float):
        return {value}
    singles = [value]
    if is_hex and len(text) == len("0x7F7FFFFF"):
        singles += struct.unpack(">f", int(text, 16).to_bytes(4))
    # What a float32 makes of it: 3.4028235e38 and 9999.999 are not exactly any.
    rounded = (array("f", [each])[0] for each in singles)
    return {value, *(shortest_float32(each) for each in rounded if math.isfinite(each))}


def _misfit(entry: ModbusEntry, register_type: str, spec: TagSpec, draft: Draft) -> str | None:
    natural = _REGISTER_TYPES[spec.type]
    if register_type != natural and {register_type, natural} & {"bool", "string"}:
        return f"a {spec.type} does not fit a register of type {register_type}; write {natural}"
    if (register_type == "string") != (entry.length is not None):
        return "a string needs a `length` in registers, and nothing else takes one; correct that"
    if entry.bit is not None and register_type != "bool":
        return "only a boolean can be a bit of a register; remove `bit`"
    if lacks_a_fixed_unit(spec, draft) and entry.unit_register is None:
        return "its unit can change and a PLC would not know; give it a `unit`, or a `unit_register`"
    return None
