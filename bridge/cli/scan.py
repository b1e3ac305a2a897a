"""tagbridge scan"""

import argparse
import asyncio
import logging
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from bridge.api.adapter import Adapter
from bridge.cli.line_flags import add_line_arguments, first_problem, line_settings
from bridge.config.adapters import installed_adapters, load_adapter
from bridge.model.errors import InvalidValue, PortDown, StartError
from bridge.ports.address import SERIAL, PortAddress, parse_port
from bridge.scanning.plan import Family, Plan, takes_line_settings
from bridge.scanning.report import explain_silence, progress_shown
from bridge.scanning.search import Search
from bridge.scanning.site_file import site_file, stable_name
from bridge.service.logs import add_log_arguments, start_logging
from bridge.service.process import run_loop, stop_on_signals
from bridge.service.recorder import add_record_argument, recording_to
from bridge.terminal import print_table, say

NOTHING_FOUND = 1
MAX_ADDRESSES = 1000


def _listed(text: str) -> list[str]:
    if not (items := [each.strip() for each in text.split(",") if each.strip()]):
        raise argparse.ArgumentTypeError("it is empty")
    return items


def _addresses(text: str) -> list[str]:
    addresses: list[str] = []
    for item in _listed(text):
        span = re.fullmatch(r"([0-9]{1,9})-([0-9]{1,9})", item)
        numbers = range(int(span[1]), int(span[2]) + 1) if span else None
        if numbers is not None and not numbers:
            raise argparse.ArgumentTypeError(f"{item} runs backwards; write the lower address first")
        if len(addresses) + len(numbers or [item]) > MAX_ADDRESSES:
            raise argparse.ArgumentTypeError(f"that is more than {MAX_ADDRESSES} addresses")
        addresses += map(str, numbers or [item])
    return addresses


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("port", metavar="PORT", nargs="?", help="as in a site file; without it, the serial ports are listed")
    add("--family", type=_listed, action="extend", help="only these adapters, as in: validyne,hart")
    add("--addresses", type=_addresses, action="extend", metavar="LIST", help="only these, as in: 1-10,15")
    add("--all-families", action="store_true", help="go on with the other families after one has answered")
    add("--all-bauds", action="store_true", help="every address at every usual baud rate; slow")
    add_line_arguments(parser, "master=secondary, for a HART loop that a control system polls")
    add_log_arguments(parser, level="warning")
    add_record_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.port is None:
        return _list_ports()
    adapters = _adapters(arguments.family)
    search = Search(_plan(arguments, adapters))
    start_logging(arguments)
    logging.getLogger("tagbridge.port").setLevel(logging.ERROR)  # it promises to try for ever, and we do not
    with recording_to(arguments.record):
        cut_short = run_loop(_search(search))
    if not search.sightings:
        if cut_short:
            say(cut_short)
        else:
            explain_silence(search, adapters)
        return NOTHING_FOUND
    sightings = sorted(
        search.sightings, key=lambda each: (each.family.name, str(each.found.address).zfill(9))
    )
    text, problems = site_file(search.plan.port, sightings, search.plan.given)
    sys.stdout.write(text)
    if cut_short:
        say(f"{cut_short}; there may be more instruments")
    for problem in problems:
        say(f"the site file needs an edit at {problem}")
    say(f"Found {len(sightings)} instrument{'s' if len(sightings) > 1 else ''}.")
    return 0


async def _search(search: Search) -> str | None:
    """Why it was cut short, if it was."""
    with progress_shown(search):
        stopping = asyncio.create_task(stop_on_signals().wait())
        searching = asyncio.create_task(search.run())
        stopping.add_done_callback(lambda _: searching.cancel())
        try:
            await searching
        except asyncio.CancelledError:
            return "the scan was stopped"
        except PortDown as error:
            return str(error)
    return None


def _adapters(named: Sequence[str] | None) -> dict[str, Adapter[Any]]:
    adapters = {}
    for name in named or installed_adapters():
        try:
            adapters[name] = load_adapter(name)
        except InvalidValue as error:
            if named:
                raise
            say(f"left out: {error}")
    return adapters


def _plan(arguments: argparse.Namespace, adapters: dict[str, Adapter[Any]]) -> Plan:
    port = parse_port(arguments.port, {k: v for each in adapters.values() for k, v in each.schemes.items()})
    fitting = {
        name: each for name, each in adapters.items() if port.has_baud_rate or port.scheme in each.schemes
    }
    families = [Family(name, each, each.scanner) for name, each in fitting.items() if each.scanner]
    if not arguments.family:
        left_out = [family.name for family in families if family.scanner.only_when_asked]
        families = [family for family in families if family.name not in left_out]
        if left_out and not families:
            raise StartError(
                f"{left_out[0]} devices are looked for only when asked; add --family {left_out[0]}"
            )
    if not families:
        raise StartError(
            f"devices of the adapter {' or '.join(fitting)} do not say what they are, so no scan can find"
            " them; write a mapping, starting from an example in `tagbridge mappings`"
        )
    if arguments.all_bauds and arguments.baud:
        raise StartError("--all-bauds is not allowed with --baud; give one of them")
    if arguments.all_bauds and not takes_line_settings(port):
        raise StartError(
            f"a scan cannot change the baud rate behind {port}; set it at its far end, and drop --all-bauds"
        )
    families = _with_options(families, dict(arguments.option or ()))
    given = line_settings(arguments)
    plan = Plan(port, families, arguments.addresses or (), given, arguments.all_bauds, arguments.all_families)
    for address in plan.addresses:
        if not Plan(port, families, [address]).stages():
            names = ", ".join(family.name for family in families)
            raise StartError(f"{address!r} is no address of {names}; write --addresses as in 1-10,15")
    if not plan.stages():
        raise StartError("the scanner names no address to try; give --addresses")
    return plan


def _with_options(families: Sequence[Family], options: Mapping[str, str]) -> list[Family]:
    """Each family takes those that its adapter has."""
    chosen = []
    for family in families:
        given = {name: each for name, each in options.items() if name in family.adapter.options.model_fields}
        try:
            family = replace(family, given=given)
            chosen.append(
                replace(family, scanner=family.scanner.with_options(family.options)) if given else family
            )
        except ValidationError as failure:
            raise StartError(f"--option {first_problem(failure)}") from None
    if unknown := [name for name in options if not any(name in family.given for family in chosen)]:
        names = ", ".join(family.name for family in families)
        raise StartError(f"--option {unknown[0]}: it is no option of {names}")
    return chosen


def _list_ports() -> int:
    from serial.tools.list_ports import comports

    rows = [
        (port.device, stable_name(PortAddress(SERIAL, port.device)), port.description.replace("n/a", ""))
        for port in sorted(comports())
    ]
    if rows:
        print_table(("port", "lasting name", "description"), rows)
        say("Scan one with: tagbridge scan PORT > site.yaml")
    else:
        print("This computer has no serial port. Is the USB adapter plugged in?")
    say("For a device server or a gateway, PORT is tcp://HOST:4001 or its like.")
    return 0
