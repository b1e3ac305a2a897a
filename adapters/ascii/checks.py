"""The check that the parts of a description hold together."""

import re
from collections.abc import Iterator, Sequence
from typing import get_args

from adapters.ascii import templates
from adapters.ascii.options import Command, Options, Read, Reason
from adapters.ascii.parameters import (
    FIELD_TYPES,
    absent_reading,
    names_with_units,
    reply_fields,
    value_fields,
    value_format,
)
from adapters.ascii.templates import ADDRESS, CHECKSUM, NUMBERS, SKIP, VALUE, Part
from bridge.plugin import SERIAL_NUMBER, Reading

MAX_BIT = 62


def _entries(options: Options) -> Iterator[tuple[str, Read | Command]]:
    for section in ("reads", "writes", "actions"):
        for name, entry in getattr(options, section).items():
            yield f"{section}.{name}", entry
    for entry in options.on_connect:
        yield "on_connect", entry


def _templates(options: Options) -> Iterator[tuple[str, tuple[Part, ...], bool]]:
    """Each with its place, and whether it is a request."""
    for place, entry in _entries(options):
        for text in entry.requests:
            yield place, templates.parse(text, request=True), True
        for text in entry.patterns:
            yield place, templates.parse(text, request=False), False
    for place, texts in (("errors", options.errors), ("ignore", options.ignore)):
        for text in texts:
            yield place, templates.parse(text, request=False), False


def uses_address(options: Options) -> bool:
    return any(
        each.kind == ADDRESS for _, parts, _ in _templates(options) for each in templates.fields(parts)
    )


def problems(options: Options) -> Iterator[str]:
    """What is wrong between the parts of a description, each as "cause; suggestion"."""
    if not options.reply_end:
        yield "replies need a terminator; set reply_terminator"
    for place, parts, request in _templates(options):
        kinds = [each.kind for each in templates.fields(parts)]
        if CHECKSUM in kinds and not options.checksum:
            yield f"{place} has a {{checksum}} of no stated type; add checksum: {{type: sum}}, for example"
        if not request:
            yield from (f"{place}: {problem}" for problem in _pattern_problems(parts, options))
    for place, entry in _entries(options):
        slots = [
            each for text in entry.requests for each in templates.fields(templates.parse(text, request=True))
        ]
        expected = 1 if place.startswith("writes.") else 0
        if sum(each.kind == VALUE for each in slots) != expected:
            yield f"{place} has the wrong number of {{value}}; a write sends one, and nothing else does"
    yield from _field_problems(options)


def _pattern_problems(parts: Sequence[Part], options: Options) -> Iterator[str]:
    fields = templates.fields(parts)
    values = [each.name for each in fields if each.kind in FIELD_TYPES]
    if len(set(values)) < len(values):
        yield "two fields have one name; rename one, or skip it with {*}"
    numbers = {each.name for each in fields if each.kind in NUMBERS}
    for name in sorted(names_with_units(fields) - numbers):
        yield f"{{{name}:unit}} is the unit of no number in its pattern; give it the name of one"
    if names_with_units(fields) and not options.units:
        yield "a unit field needs the list of units; add units: [kg, lb] or units: {P: psi}, for example"
    for each in fields:
        words = options.words.get(each.name, {})
        if each.kind in ("word", "flags") and not words:
            yield f"{each.name} has no words; add words: {{{each.name}: {{ON: 1, OFF: 0}}}}, for example"
        if each.kind == "flags" and not all(
            0 <= bit <= MAX_BIT and re.fullmatch("[^ ,]+", w) for w, bit in words.items()
        ):
            yield f"a word of {each.name} is no flag; give each a bit, 0 to {MAX_BIT}, and no space or comma"
    if options.reply_end and any(isinstance(part, str) and options.reply_end in part for part in parts):
        yield "the pattern holds the terminator, so it never matches; describe each line as one of `steps`"
    open_ended = False
    for part in parts:
        if isinstance(part, str) or part.kind in ("word", "unit"):
            open_ended = False
        elif part.kind in (*NUMBERS, "text", SKIP) and not part.width:
            if open_ended:
                yield "nothing parts two fields; give one of them a width, as in {name:int:4}"
            open_ended = True


def _field_problems(options: Options) -> Iterator[str]:
    kinds: dict[str, str] = {}
    for group, read in options.reads.items():
        own, with_units = value_fields(read), names_with_units(reply_fields(read))
        if not own:
            yield f"reads.{group} has no field; mark a value in its pattern, as in {{name:float}}"
        for name in sorted(own.keys() & kinds.keys()):
            yield f"two reads have a field named {name}; rename one, or skip it with {{*}}"
        kinds |= {name: field.kind for name, field in own.items()}
        yield from (f"reads.{group}: {problem}" for problem in _absent_problems(read, options))
        for text in read.patterns:
            fields = templates.fields(templates.parse(text, request=False))
            for each in (each for each in fields if each.kind in FIELD_TYPES):
                has_unit = each.name in names_with_units(fields)
                if each.kind != kinds[each.name] or has_unit != (each.name in with_units):
                    yield f"reads.{group} gives {each.name} two types or units; make its patterns agree"
    if kinds.get(SERIAL_NUMBER, "text") != "text":
        yield "a serial number is text; write {serial_number:text}"
    for name, write in options.writes.items():
        if kinds.get(name) == "flags":
            yield f"writes.{name} cannot send flags; give it a name of its own"
        elif kinds.get(name, "float") not in NUMBERS and value_format(write):
            yield f"writes.{name} is no number and takes no format; write {{value}}"


def _absent_problems(read: Read, options: Options) -> Iterator[str]:
    own = value_fields(read)
    for name, text in read.absent.items():
        if name not in own:
            yield f"`absent` names no field with {name!r}; choose from {', '.join(own)}"
            continue
        try:
            reading = absent_reading(own[name], text, options)
        except (ValueError, KeyError):
            reasons = ", ".join(get_args(Reason))
            yield f"`absent` cannot give {name} {text!r}; write a value of it, or {reasons}"
            continue
        if name in names_with_units(reply_fields(read)) and not isinstance(reading, Reading):
            yield f"a value in `absent` would leave {name} with no unit; give a reason such as sensor_failure"
