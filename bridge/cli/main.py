"""Finds the command and reports its errors. Only the module of the command that runs is imported."""

import argparse
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence
from types import ModuleType

from bridge import __version__
from bridge.cli.exit_codes import INTERRUPTED, WRONG_USE
from bridge.model.errors import BridgeError

# Each is a module of this package with `add_arguments(parser)` and `run(arguments) -> exit code`.
COMMANDS = {
    "demo": "run simulated instruments of every family, a broker and all outputs",
    "scan": "find the instruments on a port, and print a site file for them",
    "probe": "read Modbus registers, and show what they are in each type and word order",
    "import": "print a mapping for a Modbus register table",
    "place": "give a mapping's tags their registers on the Modbus slave",
    "check": "report every error in a site or mapping file",
    "run": "run the bridge",
    "map": "show where each tag is on OPC UA, Modbus and MQTT",
    "read": "read tags once",
    "write": "write a tag",
    "call": "carry out an action",
    "alarms": "list the alarms that are active or unacknowledged",
    "acknowledge": "acknowledge an alarm",
    "history": "print stored values",
    "reload": "make a running bridge take up its changed site file",
    "simulate": "stand in for a site's instruments",
    "mappings": "list the shipped mappings, or print one",
    "schema": "print the JSON Schema of site or mapping files",
    "cert": "list, trust and revoke the certificates of OPC UA clients",
    "password": "print a password hash for the site file",
}


def _import_command(name: str) -> ModuleType:
    # Importing makes many objects and no garbage; looking for some is a tenth of a short command's time.
    gc.disable()
    try:
        return importlib.import_module(f"bridge.cli.{name}")
    finally:
        gc.freeze()
        gc.enable()


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tagbridge",
        description="Serves field instruments over OPC UA, Modbus TCP and MQTT. Try: tagbridge demo",
    )
    parser.add_argument("--version", action="version", version=f"tagbridge {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        if name == chosen:
            module = _import_command(name)
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _with_times_joined(argv: Sequence[str]) -> list[str]:
    """argparse would take the -2h of `--from -2h` for a flag."""
    joined: list[str] = []
    for word in argv:
        if joined and joined[-1] in ("--from", "--to") and word[:1] == "-" and word[1:2].isdigit():
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = _parser(argv[0] if argv else None).parse_args(_with_times_joined(argv))
        code: int = arguments.run(arguments)
        sys.stdout.flush()
    except BridgeError as error:
        print(error, file=sys.stderr)
        return WRONG_USE
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Whoever read the output has had enough, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return code
