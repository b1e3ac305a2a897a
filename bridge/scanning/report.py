"""What a scan says on standard error."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from bridge.api.adapter import Adapter
from bridge.api.driver import Address
from bridge.ports.address import RFC2217, SERIAL, TCP
from bridge.scanning.plan import Stage, takes_line_settings
from bridge.scanning.search import Search, Sighting
from bridge.terminal import harmless, say

BAR_WIDTH = 20
PROBES_A_LINE = 25  # where the bar cannot be redrawn
_WIRES = "the wires: swap A and B on RS-485, or TX and RX on RS-232, and join the grounds"
_LINE_SETTINGS = "the line settings: try --all-bauds, or give --baud and --parity"
_SLOW_NETWORK = "a slow network: try --timeout 1s"
_ADVICE = {
    SERIAL: (_WIRES, _LINE_SETTINGS, "a converter or modem that is keyed by RTS: try --rts high"),
    RFC2217: (_WIRES, _LINE_SETTINGS, _SLOW_NETWORK),
    TCP: (
        _WIRES,
        "the device server: raw TCP (not Telnet or RFC 2217), at the instrument's baud rate and parity",
        _SLOW_NETWORK,
    ),
}


def spans(addresses: Sequence[Address]) -> str:
    """Such as 0-3, 7."""
    numbers = sorted(each for each in addresses if isinstance(each, int))
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda x: x[1] - x[0])]
    named = ["any" if each is None else each for each in addresses if not isinstance(each, int)]
    return ", ".join([*(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs), *named])


def _announce(sighting: Sighting) -> None:
    found = sighting.found
    serial_number = f", serial number {found.serial_number}" if found.serial_number else ""
    say(f"found at address {spans([found.address])}: {found.description or found.mapping}{serial_number}")


@contextmanager
def progress_shown(search: Search) -> Iterator[None]:
    console = Console(stderr=True)
    is_live = sys.stderr.isatty() and not console.is_dumb_terminal
    columns = (BarColumn(BAR_WIDTH), MofNCompleteColumn(), TimeElapsedColumn())
    text = TextColumn("{task.description}", markup=False)
    progress = Progress(*columns, text, console=console, transient=True, redirect_stdout=False)
    task = progress.add_task("")

    def on_probe(stage: Stage, address: Address, left: int) -> None:
        done, how = len(search.tried), stage.family.name
        how += f" at {stage.settings}" if takes_line_settings(search.plan.port) else ""
        position = stage.addresses.index(address)
        if is_live:
            description = harmless(f"{how}, address {spans([address])}")
            progress.update(task, completed=done, total=done + left, description=description)
        elif position % PROBES_A_LINE == 0:
            bar = ("#" * (BAR_WIDTH * done // (done + left))).ljust(BAR_WIDTH, ".")
            coming = spans(stage.addresses[position : position + PROBES_A_LINE])
            say(f"[{bar}] {done}/{done + left} {how}, address {coming}")

    search.on_probe, search.on_sighting = on_probe, _announce
    say(f"Scanning {search.plan.port} with reads only. Ctrl-C stops, and keeps what is found.")
    if is_live:
        progress.start()
    try:
        yield
    finally:
        if is_live:
            progress.stop()


def explain_silence(search: Search, adapters: Mapping[str, Adapter[Any]]) -> None:
    plan, traffic = search.plan, search.traffic
    tried: dict[tuple[str, str], list[Address]] = {}
    for (family, _, address), settings in search.tried.items():
        tried.setdefault((family, str(settings)), []).append(address)
    alike: dict[tuple[str, str], list[str]] = {}
    for (family, wire), addresses in tried.items():
        alike.setdefault((family, spans(addresses)), []).append(wire)
    say(f"No instrument answered on {plan.port}. Tried:")
    for (family, span), wires in sorted(alike.items()):
        settings_tried = f", at {', '.join(wires)}" if takes_line_settings(plan.port) else ""
        say(f"  {family}, address {span}{settings_tried}")
    if not traffic.received:
        say("Not one byte came back.")
    elif traffic.sent.startswith(traffic.received):
        say("Only the requests came back: the converter echoes, or TX is wired to RX.")
    else:
        say("Bytes came back but made no reply, as from another baud rate or protocol; --trace shows them.")
    say("Check:")
    for advice in ("that the instrument has power", *_ADVICE.get(plan.port.scheme, ())):
        say(f"  {advice}")
    if plan.addresses:
        say("  the address: leave out --addresses")
    tried_families = {family.name for family in plan.families}
    for name, adapter in adapters.items():
        fits = plan.port.has_baud_rate or plan.port.scheme in adapter.schemes
        if fits and adapter.scanner and name not in tried_families:
            say(f"  the family: {name} devices are looked for only with --family {name}")
    if unscannable := [name for name, adapter in adapters.items() if not adapter.scanner]:
        say(f"No scan can find devices of the adapters {', '.join(unscannable)}; they need a mapping.")
