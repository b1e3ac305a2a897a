"""tagbridge acknowledge"""

import argparse
from pathlib import Path

from bridge.cli.client import local_user, print_result
from bridge.cli.exit_codes import FAILED
from bridge.config.site import state_dir_of
from bridge.service.control import ask_bridge
from bridge.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", type=Path, help="the site file")
    parser.add_argument("target", metavar="DEVICE.TAG", help="as `tagbridge alarms` lists it")
    parser.add_argument("--id", help="of the activation that you saw; by default, the present one")
    parser.add_argument("--comment", metavar="TEXT")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> int:
    request = {key: getattr(arguments, key) for key in ("target", "id", "comment")}
    request |= {"command": "acknowledge", "user": local_user()}
    if answer := ask_bridge(state_dir_of(arguments.site), arguments.site, request, lambda *_: None):
        return print_result(arguments, answer)
    say(f"no bridge is running on {arguments.site}; start it, so that the alarm's state is current")
    return FAILED
