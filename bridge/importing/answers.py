"""What the user has said of a table, and what the import has to say and ask."""

from dataclasses import dataclass, field
from typing import NamedTuple

NUMBERINGS = ("40001", "decimal", "hex")
FACTORS = ("multiply", "divide", "exponent")


@dataclass
class Answers:
    """The flags. Each is None until it is given."""

    table: str | None = None
    first_address: str | None = None
    numbering: str | None = None
    first_bit: str | None = None
    word_order: str | None = None
    factor: str | None = None
    device: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    column: dict[str, str] = field(default_factory=dict)  # by field, the header; empty for none
    type: dict[str, str] = field(default_factory=dict)  # by the table's name for it


class Question(NamedTuple):
    flag: str  # such as --table
    reason: str
    choices: tuple[str, ...] = ()  # if there are none, it takes a type
    prefix: str = ""  # of the flag's value, such as 2= in --type 2=int16

    def __str__(self) -> str:
        choices = (each or '""' for each in self.choices)
        value = self.prefix + ("|".join(choices) or "TYPE[*SCALE]")
        return f"{self.flag} '{value}'" if " " in value else f"{self.flag} {value}"


class RowError(Exception):
    """A row cannot be understood. The message says why."""


@dataclass
class Report:
    """An import goes on after a question with any answer, so that it finds all its questions at once."""

    notes: dict[str, None] = field(default_factory=dict)  # how the file was understood
    warnings: dict[str, list[int]] = field(default_factory=dict)  # with their lines
    questions: dict[tuple[str, str], Question] = field(default_factory=dict)

    def note(self, text: str) -> None:
        self.notes[text] = None

    def warn(self, line: int, text: str) -> None:
        self.warnings.setdefault(text, []).append(line)

    def ask(self, flag: str, reason: str, choices: tuple[str, ...] = (), prefix: str = "") -> None:
        self.questions.setdefault((flag, prefix), Question(flag, reason, choices, prefix))


def quoted(cell: str, longest: int = 40) -> str:
    """A cell in a message."""
    return repr(cell if len(cell) <= longest else cell[: longest - 1] + "…")
