"""The description of an instrument, as a mapping's `options` give it."""

from collections.abc import Callable
from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints

from adapters.ascii import templates
from adapters.ascii.checksums import Checksum
from bridge.plugin import Duration, Integer, InvalidValue, Section, unit

T = TypeVar("T")

MAX_ENTRIES = 200
_ENDS = {**templates.CONTROLS, "CRLF": "\r\n", "none": ""}


def _checked_by(check: Callable[[str], object]) -> AfterValidator:
    def validate(text: str) -> str:
        try:
            check(text)
        except InvalidValue as error:
            raise ValueError(str(error)) from None
        return text

    return AfterValidator(validate)


def _characters(text: str) -> str:
    characters = _ENDS.get(text, text)
    if len(characters) > 4 or any(each.isalnum() or each == "\\" or ord(each) > 0xFF for each in characters):
        raise ValueError(
            f"{text!r} cannot begin or end a line; write CR, LF, CRLF, STX, ETX or up to four signs "
            'in double quotes, such as ";" or "\\x03\\r"'
        )
    return characters


def _listed(value: object) -> object:
    items = [value] if isinstance(value, str | dict) else value
    if isinstance(items, list) and any(isinstance(each, dict) for each in items):
        raise ValueError(
            'YAML takes { for the start of a table; put the text in quotes, as in "{level:float}"'
        )
    return items


def _command(value: object) -> object:
    return {"send": value} if isinstance(value, str) else value


def _unit_table(value: object) -> object:
    return {str(each): each for each in value} if isinstance(value, list) else value


Send = Annotated[str, _checked_by(lambda text: templates.parse(text, request=True))]
Expect = Annotated[str, _checked_by(lambda text: templates.parse(text, request=False))]
Characters = Annotated[str, AfterValidator(_characters)]
Name = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9_]{0,39}$")]
Token = Annotated[str, StringConstraints(strip_whitespace=True, pattern=r"^[\x00-\xff]{0,40}$")]
Sample = Annotated[str, StringConstraints(max_length=1000, pattern=r"^[\x00-\xff]*$")]
Table = Annotated[dict[Name, T], Field(max_length=MAX_ENTRIES)]
Patterns = Annotated[
    list[Expect], Field(max_length=20), BeforeValidator(_listed, json_schema_input_type=str | list[str])
]
Timeout = Annotated[Duration, Field(ge=0.001, le=50)]


class Read(Section):
    send: Send | None = None
    """The request. Without one, the instrument sends this line unasked."""
    expect: Annotated[Patterns, Field(min_length=1)]
    """The reply's pattern, or a list of those that it may have."""
    samples: Annotated[
        list[Sample], Field(max_length=50), BeforeValidator(_listed, json_schema_input_type=str | list[str])
    ] = Field(default_factory=list)
    """Real replies, which `check` tries. The simulator starts from the first."""
    timeout: Timeout | None = None
    """In place of the port's."""


class Command(Section):
    send: Send
    expect: Patterns = Field(default_factory=list)
    """The acknowledgement, if the instrument gives one."""
    timeout: Timeout | None = None
    """In place of the port's."""


class Write(Command):
    extra_characters: Annotated[str, StringConstraints(pattern=r"^[ -~]{0,40}$")] = ""
    """What written text may hold besides letters, digits and `_.-`."""


class ActionCommand(Command):
    description: str = ""


class Options(Section):
    terminator: Characters = "\r"
    """Ends each request and reply: CR, LF, CRLF, none, or the characters themselves."""
    reply_terminator: Characters | None = None
    """Ends each reply, if that differs."""
    reply_start: Characters = ""
    """The characters, any one of which begins a reply. What comes before it is noise."""
    decimal_comma: bool = False
    checksum: Checksum | None = None
    units: Annotated[
        dict[Token, Annotated[str, _checked_by(unit)]],
        Field(max_length=MAX_ENTRIES),
        BeforeValidator(_unit_table, json_schema_input_type=list[str] | dict[str, str]),
    ] = Field(default_factory=dict)
    """What a `unit` field may hold, and the unit that each stands for."""
    words: Table[
        Annotated[
            dict[Token, Annotated[Integer, Field(ge=-(2**31), lt=2**32)]],
            Field(min_length=1, max_length=MAX_ENTRIES),
        ]
    ] = Field(default_factory=dict)
    """For each `word` field, what it may hold and the number that each stands for."""
    reads: Annotated[Table[Read], Field(min_length=1)]
    errors: Annotated[
        dict[Expect, Literal["sensor_failure", "device_failure", "configuration", "out_of_service"]],
        Field(max_length=MAX_ENTRIES),
    ] = Field(default_factory=dict)
    """Patterns of error replies, and the reason that each gives its tags for being bad."""
    ignore: Patterns = Field(default_factory=list)
    """Patterns of lines that mean nothing, such as a prompt."""
    on_connect: Annotated[
        list[Annotated[Command, BeforeValidator(_command, json_schema_input_type=str | Command)]],
        Field(max_length=20),
    ] = Field(default_factory=list)
    """Sent before the first read and after each outage."""
    writes: Table[Write] = Field(default_factory=dict)
    """By the name of the field that reads the value back."""
    actions: Table[ActionCommand] = Field(default_factory=dict)
    max_silence: Annotated[Duration, Field(ge=0.01, le=25)] = 3.0
    """An instrument that sends unasked is offline after so long without a line."""
    max_lateness: Annotated[Duration, Field(le=8)] = 2.0
    """How long after its timeout a reply may still come, where replies look alike."""

    @property
    def reply_end(self) -> str:
        return self.terminator if self.reply_terminator is None else self.reply_terminator
