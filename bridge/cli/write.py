"""tagbridge write"""

import argparse

from bridge.cli.client import add_force_argument, add_site_arguments, change


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site_arguments(parser)
    parser.add_argument("target", metavar="DEVICE.TAG")
    parser.add_argument("value", metavar="VALUE", help="in the tag's unit, or the name of a value")
    add_force_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    return change(arguments, {"command": "write", "value": arguments.value})
