"""Hands a request to the site's running bridge, or carries it out alone if there is none."""

import argparse
import getpass
import json
import os
import sys
from pathlib import Path

from bridge.cli.exit_codes import FAILED, UNCONFIRMED, WRONG_USE
from bridge.config.site import load_site, state_dir_of
from bridge.model.errors import StartError
from bridge.model.writes import Outcome
from bridge.service.control import Message, Progress, ask_bridge
from bridge.service.logs import add_log_arguments, start_logging
from bridge.service.process import run_loop
from bridge.service.recorder import recording_to
from bridge.service.requests import carry_out_alone
from bridge.terminal import harmless, shown

_EXIT_CODES = {
    Outcome.OFFLINE: FAILED,
    Outcome.BUSY: FAILED,
    Outcome.REJECTED: FAILED,
    Outcome.UNKNOWN: UNCONFIRMED,
}


def add_site_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", type=Path, help="the site file")
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_log_arguments(parser, level="error")


def add_force_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="though allow_writes does not name it; audited")


def send(
    arguments: argparse.Namespace,
    request: Message,
    progress: Progress = lambda *_: None,
    record: Path | None = None,
) -> Message:
    start_logging(arguments)
    if answer := ask_bridge(state_dir_of(arguments.site), arguments.site, request, progress):
        if record:
            raise StartError("the running bridge has the ports; stop it, or start it with --record")
        return answer
    site = load_site(arguments.site)
    with recording_to(record):
        return run_loop(carry_out_alone(site, request, progress))


def change(arguments: argparse.Namespace, request: Message) -> int:
    """Send a write or a call, print its result and return the exit code."""
    given = {"target": arguments.target, "user": local_user(), "force": arguments.force}
    return print_result(arguments, send(arguments, request | given))


def print_result(arguments: argparse.Namespace, answer: Message) -> int:
    if arguments.json:
        print(json.dumps(answer))
    elif not answer["ok"]:
        print(f"{arguments.target}: {harmless(answer['error'])}", file=sys.stderr)
    else:
        said = answer.get("note") or answer["outcome"]
        print(
            arguments.target
            + (f" = {shown(answer.get('value'))}" if "value" in answer else "")
            + f": {harmless(said)}"
        )
        for name, value in answer.get("results", {}).items():
            print(f"{name} = {shown(value)}")
    return 0 if answer["ok"] else _EXIT_CODES.get(Outcome(answer["outcome"]), WRONG_USE)


def local_user() -> str:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = "unknown"
    return f"{os.environ['SUDO_USER']} as {user}" if "SUDO_USER" in os.environ else user
