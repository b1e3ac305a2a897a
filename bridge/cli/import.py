"""tagbridge import"""

import argparse
import sys
from dataclasses import fields
from pathlib import Path

from bridge.config.modbus_notation import TABLES, WORD_ORDERS
from bridge.importing.answers import FACTORS, NUMBERINGS, Answers, Question
from bridge.importing.headers import FIELDS
from bridge.importing.importer import Imported, import_table, read_file
from bridge.importing.shapes import given_type
from bridge.model.errors import InvalidValue, StartError
from bridge.terminal import counted, harmless, print_file, say

LINES_SHOWN = 6  # of one warning
WARNINGS_SHOWN = 100


def _column(text: str) -> tuple[str, str]:
    name, equals, header = text.partition("=")
    if not equals or name.lower() not in FIELDS:
        raise argparse.ArgumentTypeError(f"write FIELD=HEADER, where FIELD is one of {', '.join(FIELDS)}")
    return name.lower(), header.strip()


def _type(text: str) -> tuple[str, str]:
    name, equals, meaning = text.rpartition("=")
    if not equals:
        raise argparse.ArgumentTypeError("write NAME=TYPE or NAME=TYPE*SCALE, as in: 2=int16*0.1")
    try:
        given_type(meaning)
    except InvalidValue as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return name, meaning


_PAIRS = {"--column": _column, "--type": _type}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", type=Path, help="a CSV, TSV or xlsx file")
    add("--table", type=str.lower, choices=TABLES, help="of the rows that do not say")
    add("--first-address", choices=("0", "1"), help="what the table calls the address that is sent as 0")
    add("--word-order", type=str.upper, choices=WORD_ORDERS, help="ABCD has the high word first")
    add("--factor", type=str.lower, choices=FACTORS, help="what a factor such as 10 does to the register")
    add("--column", type=_column, action="append", metavar="FIELD=HEADER", help="as in: address=Reg")
    add("--type", type=_type, action="append", metavar="NAME=TYPE[*SCALE]", help="as in: 2=int16*0.1")
    add("--sheet", help="of a workbook, by name or number")
    add("--numbering", choices=NUMBERINGS, help="40001: an address's first digit is its table")
    add("--first-bit", choices=("0", "1"), help="what the table calls the lowest bit; by default 0")
    add("--device", metavar="ADDRESS", help="whose rows to take, if the table lists several devices")
    add("--encoding", help="of a text file, as in: cp1250")


def run(arguments: argparse.Namespace) -> int:
    given = {each.name: getattr(arguments, each.name) for each in fields(Answers)}
    answers = Answers(**given)
    answers.column, answers.type = dict(arguments.column or ()), dict(arguments.type or ())
    path = arguments.file
    try:
        data = read_file(path)
        imported = import_table(data, path.name, answers)
        _show_notes(imported, [])
        while imported.report.questions and sys.stdin and sys.stdin.isatty() and sys.stderr.isatty():
            shown = list(imported.report.notes)
            _ask(next(iter(imported.report.questions.values())), answers)
            imported = import_table(data, path.name, answers)
            _show_notes(imported, shown)
    except InvalidValue as error:
        raise StartError(harmless(f"{path}: {error}")) from None
    if questions := imported.report.questions.values():
        lines = [f"{path} does not say all that its values depend on. Give:"]
        lines += [f"  {question}   {question.reason}" for question in questions]
        raise StartError("\n".join(map(harmless, lines)))
    _show_problems(path, imported)
    if not imported.tags:
        raise StartError(harmless(f"{path}: no row could be imported"))
    print_file(imported.text)
    left = f"; {counted(len(imported.faults), 'row')} left as a comment" if imported.faults else ""
    say(f"Imported {counted(imported.tags, 'tag')}{left}.")
    return 0


def _show_notes(imported: Imported, shown: list[str]) -> None:
    for note in imported.report.notes:
        for line in note.split("\n") if note not in shown else ():
            say(line)


def _show_problems(path: Path, imported: Imported) -> None:
    warnings = sorted(imported.report.warnings.items(), key=lambda each: each[1][0])
    for text, (first, *others) in warnings[:WARNINGS_SHOWN]:
        lines = ", ".join(map(str, others[:LINES_SHOWN]))
        more = f" and {len(others) - LINES_SHOWN} more" if len(others) > LINES_SHOWN else ""
        say(f"{path}:{first}: warning: {text}" + (f" (also line {lines}{more})" if others else ""))
    if len(warnings) > WARNINGS_SHOWN:
        say(f"and {len(warnings) - WARNINGS_SHOWN} more warnings")
    for fault in imported.faults:
        say(f"{path}:{fault.row.line}: not imported: {fault.text}")


def _ask(question: Question, answers: Answers) -> None:
    """Until the answer is one that the flag would take. Standard output is the mapping's."""
    say(f"\n{question.flag}: {question.reason}.")
    choices = {each.lower() or "none": each for each in question.choices}
    while True:
        print(harmless(f"{question}? "), end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            raise StartError(harmless(f"there was no answer; give {question}"))
        typed = line.strip().strip('"').removeprefix(question.prefix) or "none"
        if choices and typed.lower() not in choices and "header" not in choices:
            say(f"Type one of: {', '.join(each or 'none' for each in question.choices)}")
            continue
        value = question.prefix + choices.get(typed.lower(), typed)
        name = question.flag.removeprefix("--").replace("-", "_")
        try:
            if question.flag in _PAIRS:
                getattr(answers, name).update([_PAIRS[question.flag](value)])
            else:
                setattr(answers, name, value)
        except argparse.ArgumentTypeError as error:
            say(str(error))
        else:
            return
