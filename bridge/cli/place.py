"""tagbridge place"""

import argparse
from pathlib import Path

from bridge import disk
from bridge.config.document import read_document
from bridge.config.mappings import shipped_mappings
from bridge.config.problems import Problems
from bridge.model.errors import StartError
from bridge.placing.mapping import place_tags
from bridge.terminal import counted, print_file, say

NAMES_SHOWN = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mapping", metavar="MAPPING", help="a mapping file")
    parser.add_argument("--write", action="store_true", help="change the file, instead of printing it")


def run(arguments: argparse.Namespace) -> int:
    shipped = shipped_mappings().get(arguments.mapping)
    path = shipped or Path(arguments.mapping)
    if shipped and arguments.write:
        raise StartError(f"{arguments.mapping} is a shipped mapping; leave out --write, and save a copy")
    if "devices" in read_document(path, Problems(), variables=True):
        raise StartError(f"{path} is a site file; give the file that a device's `mapping` names")
    placed = place_tags(path)
    if not arguments.write:
        print_file(placed.text)
    elif placed.given:
        _replace(path.resolve(), placed.text)
    say(f"Gave {counted(placed.given, 'tag')} a place." if placed.given else "No tag needs a place.")
    if names := placed.kept_off:
        more = ", …" if len(names) > NAMES_SHOWN else ""
        say(f"`modbus: null` keeps these off the slave: {', '.join(names[:NAMES_SHOWN])}{more}")
    return 0


def _replace(path: Path, text: str) -> None:
    try:
        newline = "\r\n" if b"\r\n" in path.read_bytes() else "\n"
        disk.replace_file(path, text.replace("\n", newline).encode())
    except OSError as error:
        raise StartError(f"cannot write {path}: {error.strerror}; leave out --write to print it") from None
