"""tagbridge read"""

import argparse
import json
import sys
import time

from bridge.cli.client import add_site_arguments, send
from bridge.cli.exit_codes import FAILED
from bridge.service.recorder import add_record_argument
from bridge.terminal import harmless, print_table

PROGRESS_AFTER = 1.0
PROGRESS_PERIOD = 2.0  # where it cannot be shown on one line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site_arguments(parser)
    add_record_argument(parser)
    parser.add_argument("selectors", metavar="DEVICE[.TAG]", nargs="*", help="by default, everything")


class _Progress:
    def __init__(self) -> None:
        self._next = time.monotonic() + PROGRESS_AFTER

    def __call__(self, done: int, total: int) -> None:
        if time.monotonic() < self._next:
            return
        text = f"reading: {done} of {total} requests"
        if sys.stderr.isatty():
            print(text if done < total else " " * len(text), end="\r", file=sys.stderr, flush=True)
        else:
            print(text, file=sys.stderr, flush=True)
            self._next = time.monotonic() + PROGRESS_PERIOD


def run(arguments: argparse.Namespace) -> int:
    request = {"command": "read", "selectors": arguments.selectors}
    answer = send(arguments, request, _Progress(), arguments.record)
    if arguments.json:
        print(json.dumps(answer["values"], indent=1))
    else:
        rows = (
            (
                f"{device}.{name}",
                f"{tag['value']} ({tag['text']})" if tag.get("text") else tag["value"],
                tag["unit"],
                tag["quality"] + (f" ({tag['reason']})" if tag["reason"] else ""),
            )
            for device, tags in answer["values"].items()
            for name, tag in tags.items()
        )
        print_table(("tag", "value", "unit", "quality"), rows)
    for device, problem in answer["offline"].items():
        print(f"{device} is offline: {harmless(problem)}", file=sys.stderr)
    return FAILED if answer["offline"] else 0
