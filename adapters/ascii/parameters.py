"""The parameters that a description offers, one for each field."""

import re
from collections.abc import Iterator, Sequence
from typing import get_args

from adapters.ascii import templates
from adapters.ascii.options import Options, Read, Reason, Write
from adapters.ascii.templates import VALUE, Field
from bridge.plugin import SERIAL_NUMBER, Bit, DataType, Parameter, Quality, Rate, Reading, Value, unit

IDENTITY_PERIOD = 15.0
FIELD_TYPES = {
    "float": DataType.FLOAT,
    "int": DataType.INT,
    "hex": DataType.INT,
    "word": DataType.INT,
    "flags": DataType.INT,
    "text": DataType.STRING,
}


def reply_fields(read: Read) -> list[Field]:
    return [each for text in read.patterns for each in templates.fields(templates.parse(text, request=False))]


def value_fields(read: Read) -> dict[str, Field]:
    return {each.name: each for each in reply_fields(read) if each.kind in FIELD_TYPES}


def names_with_units(fields: Sequence[Field]) -> set[str]:
    return {name for each in fields if each.kind == "unit" for name in each.name.split(",")}


def parameters(options: Options) -> Iterator[Parameter]:
    units = [unit(text) for text in options.units.values()]
    typical = units[0] if len({each.kind for each in units}) == 1 else None
    for group, read in options.reads.items():
        fields, with_units = value_fields(read), names_with_units(reply_fields(read))
        identity = (
            read.requests and SERIAL_NUMBER in fields and all(f.kind == "text" for f in fields.values())
        )
        for name, field in fields.items():
            words, write = options.words.get(name, {}), options.writes.get(name)
            yield Parameter(
                name,
                FIELD_TYPES[field.kind],
                group,
                unit=typical if name in with_units else None,
                unit_varies=name in with_units,
                rate=IDENTITY_PERIOD if identity else Rate.LIVE,
                bits=tuple(Bit(number, word) for word, number in words.items() if field.kind == "flags"),
                names=_names(words) if field.kind == "word" else {},
                writable=write is not None,
                confirms_writes=bool(write and write.all_steps[-1].expect),
                resolution=_resolution(write) if write else None,
            )
    for name, field in write_only_fields(options).items():
        yield Parameter(
            name,
            FIELD_TYPES[field.kind],
            "",
            names=_names(options.words.get(name, {})),
            writable=True,
            readable=False,
            confirms_writes=bool(options.writes[name].all_steps[-1].expect),
        )


def _names(words: dict[str, int]) -> dict[int, str]:
    return {code: word or "blank" for word, code in reversed(words.items())}


def value_format(write: Write) -> str:
    slots = (
        each for text in write.requests for each in templates.fields(templates.parse(text, request=True))
    )
    return next((each.format for each in slots if each.kind == VALUE), "")


def _resolution(write: Write) -> float | None:
    if decimals := re.search(r"\.([0-9])f$", value_format(write)):
        return 10.0 ** -int(decimals[1])
    return 1.0 if value_format(write).endswith(("d", "X", "x")) else None


def write_only_fields(options: Options) -> dict[str, Field]:
    """For the writes that no read gives back. Their type follows from their words or their format."""
    read = {name for each in options.reads.values() for name in value_fields(each)}
    kinds = {"d": "int", "X": "hex", "x": "hex"}
    return {
        name: Field("word" if name in options.words else kinds.get(value_format(write)[-1:], "float"), name)
        for name, write in options.writes.items()
        if name not in read
    }


def absent_reading(field: Field, text: str, options: Options) -> Value | Reading:
    """What an entry of `absent` gives. Raises ValueError."""
    if text in get_args(Reason):
        return Reading(None, None, Quality[text.upper()])
    if field.kind == "word" and text in options.words[field.name]:
        return options.words[field.name][text]
    if field.kind == "text":
        return text
    return float(text) if field.kind == "float" else int(text)
