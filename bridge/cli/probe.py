"""tagbridge probe"""

import argparse
import math
import re
from pathlib import Path

from bridge.cli.exit_codes import FAILED
from bridge.cli.line_flags import add_line_arguments, line_settings
from bridge.config.modbus_notation import BIT_TABLES, TABLE_OF_DIGIT, TABLES, WORD_ORDERS
from bridge.model.errors import PortDown, StartError
from bridge.model.registers import LAST_ADDRESS
from bridge.probing.meanings import TOLERANCE, TYPES, is_plausible, near, number, registers_in
from bridge.probing.reading import Stretch, Target, read_stretch
from bridge.service.logs import add_log_arguments, start_logging
from bridge.service.process import run_loop
from bridge.terminal import print_table, say, shown

MAX_COUNT = 125
MATCHES_SHOWN = 12
_DIGIT_OF_TABLE = {table: digit for digit, table in TABLE_OF_DIGIT.items()}
_REASONS = {"configuration": "refused", "device_failure": "device failure", "no_communication": "no reply"}


def _start(text: str) -> tuple[str, int]:
    if found := re.fullmatch(rf"({'|'.join(TABLES)}):(\d{{1,5}}|0x[0-9a-f]{{1,4}})", text.lower(), re.ASCII):
        if (address := int(found[2], 16 if "x" in found[2] else 10)) <= LAST_ADDRESS:
            return found[1], address
        raise argparse.ArgumentTypeError(f"the last address is {LAST_ADDRESS}")
    if re.fullmatch(r"[0134][0-9]{4,5}", text) and int(text[1:]):
        meant = f"{TABLE_OF_DIGIT[text[0]]}:{int(text[1:]) - 1}"
        raise argparse.ArgumentTypeError(f"write {meant} for a manual's {text}")
    raise argparse.ArgumentTypeError("write holding:0, input:100, coil:0 or discrete:0, counting from 0")


def _count(text: str) -> int:
    if text.isdecimal() and 1 <= int(text[:9]) <= MAX_COUNT:
        return int(text)
    raise argparse.ArgumentTypeError(f"write 1 to {MAX_COUNT}")


def _known_value(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise argparse.ArgumentTypeError("write a number, with a point for decimals") from None
    if not math.isfinite(value) or not value:
        raise argparse.ArgumentTypeError("write a value that is not 0, which every type and order would give")
    return value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("port", metavar="PORT", help="as in a site file: /dev/ttyUSB0, modbus-tcp://HOST and so on")
    add("start", metavar="TABLE:ADDRESS", type=_start, help="counted from 0: a manual's 40001 is holding:0")
    add("--address", default="1", metavar="N", help="the device's unit id; by default 1")
    add("--count", type=_count, default=10, metavar="N", help="how many to read; by default 10")
    add("--near", type=_known_value, metavar="VALUE", help="name the sources that give about this value")
    add_line_arguments(parser, "framing=ascii")
    add_log_arguments(parser, level="error")


def run(arguments: argparse.Namespace) -> int:
    table, first = arguments.start
    if table in BIT_TABLES and arguments.near:
        raise StartError("--near is for registers; give holding or input")
    line = {key: f"{each:g}s" if key == "timeout" else each for key, each in line_settings(arguments).items()}
    port = (
        str(Path(arguments.port).absolute()) if arguments.port.startswith(("./", "../")) else arguments.port
    )
    target = Target(port, arguments.address, line, dict(arguments.option or ()))
    addresses = range(first, min(first + arguments.count, LAST_ADDRESS + 1))
    start_logging(arguments)
    try:
        stretch = run_loop(read_stretch(target, table, addresses))
    except PortDown as error:
        say(f"No answer from unit {target.unit_id} on {target.port}: {error}")
        say("`tagbridge scan PORT --family modbus` finds unit ids and line settings.")
        return FAILED
    _print_raw(stretch)
    if not stretch.words:
        say(f"The device answers, but gives none of these. {_advice(table, first)}")
        return FAILED
    for kind in TYPES if table not in BIT_TABLES else ():
        if registers_in(kind) > 1:
            _print_type(stretch, kind)
    return _print_near(stretch, arguments.near) if arguments.near else 0


def _advice(table: str, first: int) -> str:
    digit, rest = divmod(first, 10_000)
    meant = TABLE_OF_DIGIT.get(str(digit))
    if digit and meant and rest:
        return f"A manual's {first} is {meant}:{rest - 1}."
    return "Try the other table, or an address that is one lower."


def _print_raw(stretch: Stretch) -> None:
    rows = []
    for address in stretch.addresses:
        row: list[object] = [
            f"{stretch.table}:{address}",
            f"{_DIGIT_OF_TABLE[stretch.table]}{address + 1:04}",
        ]
        if (data := stretch.data(address, 1)) is None:
            row.append(_REASONS.get(stretch.failures[address], stretch.failures[address]))
        elif stretch.table in BIT_TABLES:
            row.append(stretch.words[address])
        else:
            text = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in data)
            row += [data.hex().upper(), number(data, "uint16"), number(data, "int16"), text]
        rows.append(row)
    contents = ("value",) if stretch.table in BIT_TABLES else ("hex", "uint16", "int16", "text")
    print_table(("address", "in manuals", *contents), rows)


def _print_type(stretch: Stretch, kind: str) -> None:
    def cell(value: float) -> str:
        return shown(value) + (" *" if kind.startswith("float") and is_plausible(value) else "")

    rows = [
        (f"{stretch.table}:{address}", *(cell(number(data, kind, order)) for order in WORD_ORDERS))
        for address in stretch.addresses
        if (data := stretch.data(address, registers_in(kind)))
    ]
    if rows:
        print()
        print_table((kind, *WORD_ORDERS), rows)
    if rows and kind == "float32":
        print("* plausible as a measurement")


def _print_near(stretch: Stretch, wanted: float) -> int:
    if not (candidates := near(stretch, wanted)):
        say(f"Nothing here is within {TOLERANCE:.0%} of {wanted:g}. Begin lower, or read more with --count.")
        return FAILED
    print(f"\nNear {wanted:g}, the likeliest first:")
    for source, scale, value in candidates[:MATCHES_SHOWN]:
        print(
            f'  {{source: "{source}"' + (f", scale: {scale:g}" if scale != 1 else "") + f"}}  # {value:.7g}"
        )
    if sum("float32" in each.source for each in candidates) > 1:
        print("A float that is one register off, in the other word order, is wrong only in its last digits.")
        print("Compare those with the display, and prefer the address that the manual gives.")
    return 0
