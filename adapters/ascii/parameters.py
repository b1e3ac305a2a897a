"""The parameters that a description offers, one for each field, and the check that it holds together."""

from collections.abc import Iterator, Sequence

from adapters.ascii import templates
from adapters.ascii.options import Command, Options, Read
from adapters.ascii.templates import ADDRESS, CHECKSUM, NUMBERS, SKIP, VALUE, Field, Part
from bridge.plugin import SERIAL_NUMBER, DataType, Parameter, Rate, unit

IDENTITY_PERIOD = 15.0
_TYPES = {
    "float": DataType.FLOAT,
    "int": DataType.INT,
    "hex": DataType.INT,
    "word": DataType.INT,
    "text": DataType.STRING,
}


def _fields(read: Read) -> list[Field]:
    return [each for text in read.expect for each in templates.fields(templates.parse(text, request=False))]


def value_fields(read: Read) -> dict[str, Field]:
    return {each.name: each for each in _fields(read) if each.kind in _TYPES}


def _with_units(fields: Sequence[Field]) -> set[str]:
    return {name for each in fields if each.kind == "unit" for name in each.name.split(",")}


def parameters(options: Options) -> Iterator[Parameter]:
    units = [unit(text) for text in options.units.values()]
    typical = units[0] if len({each.kind for each in units}) == 1 else None
    for group, read in options.reads.items():
        fields, with_units = value_fields(read), _with_units(_fields(read))
        identity = read.send and SERIAL_NUMBER in fields and all(f.kind == "text" for f in fields.values())
        for name, field in fields.items():
            words = options.words.get(name, {}) if field.kind == "word" else {}
            yield Parameter(
                name,
                _TYPES[field.kind],
                group,
                unit=typical if name in with_units else None,
                unit_varies=name in with_units,
                rate=IDENTITY_PERIOD if identity else Rate.LIVE,
                names={code: word or "blank" for word, code in reversed(words.items())},
                writable=name in options.writes,
            )


def _entries(options: Options) -> Iterator[tuple[str, Read | Command]]:
    for section in ("reads", "writes", "actions"):
        for name, entry in getattr(options, section).items():
            yield f"{section}.{name}", entry
    for entry in options.on_connect:
        yield "on_connect", entry


def _templates(options: Options) -> Iterator[tuple[str, tuple[Part, ...], bool]]:
    """Each with its place, and whether it is a request."""
    for place, entry in _entries(options):
        if entry.send:
            yield place, templates.parse(entry.send, request=True), True
        for text in entry.expect:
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
        if request and kinds.count(VALUE) != place.startswith("writes."):
            yield f"{place} has the wrong number of {{value}}; a write sends one, and nothing else does"
        if not request:
            yield from (f"{place}: {problem}" for problem in _pattern_problems(parts, options))
    yield from _field_problems(options)


def _pattern_problems(parts: Sequence[Part], options: Options) -> Iterator[str]:
    fields = templates.fields(parts)
    values = [each.name for each in fields if each.kind in _TYPES]
    if len(set(values)) < len(values):
        yield "two fields have one name; rename one, or skip it with {*}"
    numbers = {each.name for each in fields if each.kind in NUMBERS}
    for name in sorted(_with_units(fields) - numbers):
        yield f"{{{name}:unit}} is the unit of no number in its pattern; give it the name of one"
    if _with_units(fields) and not options.units:
        yield "a unit field needs the list of units; add units: [kg, lb] or units: {P: psi}, for example"
    for each in fields:
        if each.kind == "word" and each.name not in options.words:
            yield f"{each.name} has no words; add words: {{{each.name}: {{ON: 1, OFF: 0}}}}, for example"
    if options.reply_end and any(isinstance(part, str) and options.reply_end in part for part in parts):
        yield "the pattern holds the terminator, so it never matches; describe one line, without its end"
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
        own, with_units = value_fields(read), _with_units(_fields(read))
        if not own:
            yield f"reads.{group} has no field; mark a value in its pattern, as in {{name:float}}"
        for name in sorted(own.keys() & kinds.keys()):
            yield f"two reads have a field named {name}; rename one, or skip it with {{*}}"
        kinds |= {name: field.kind for name, field in own.items()}
        for text in read.expect:
            fields = templates.fields(templates.parse(text, request=False))
            for each in (each for each in fields if each.kind in _TYPES):
                has_unit = each.name in _with_units(fields)
                if each.kind != kinds[each.name] or has_unit != (each.name in with_units):
                    yield f"reads.{group} gives {each.name} two types or units; make its patterns agree"
    if kinds.get(SERIAL_NUMBER, "text") != "text":
        yield "a serial number is text; write {serial_number:text}"
    for name, write in options.writes.items():
        formats = [
            f.format for f in templates.fields(templates.parse(write.send, request=True)) if f.kind == VALUE
        ]
        if name not in kinds:
            yield f"writes.{name} cannot be read back; name it after a field of a read: {', '.join(kinds)}"
        elif kinds[name] not in NUMBERS and any(formats):
            yield f"writes.{name} is no number and takes no format; write {{value}}"
