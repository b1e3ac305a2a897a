"""tagbridge call"""

import argparse
import getpass

from bridge.cli.client import add_force_argument, add_site_arguments, change
from bridge.model.errors import StartError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site_arguments(parser)
    parser.add_argument("target", metavar="DEVICE.ACTION")
    parser.add_argument("arguments", metavar="NAME=VALUE", nargs="*", help="NAME=- asks for it without echo")
    add_force_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    given: dict[str, str] = {}
    for position, pair in enumerate(arguments.arguments, 1):
        name, equals, value = pair.partition("=")
        if not equals or name in given:
            raise StartError(f"argument {position} is repeated or has no name; write NAME=VALUE, once each")
        given[name] = getpass.getpass(f"{name}: ") if value == "-" else value
    return change(arguments, {"command": "call", "arguments": given})
