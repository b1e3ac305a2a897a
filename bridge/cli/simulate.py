"""tagbridge simulate"""

import argparse
import asyncio
import os
import shlex
import sys
from collections.abc import Mapping
from contextlib import AsyncExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from bridge.config.fields import Endpoint
from bridge.config.outputs.mqtt import MqttSettings
from bridge.config.plan import Site
from bridge.config.site import load_site
from bridge.console.commands import Console, help_text
from bridge.console.typed_lines import TypedLines
from bridge.engine.state_dir import make_state_dir
from bridge.model.errors import StartError
from bridge.ports.address import PTY_PREFIXES, SERIAL, PortAddress
from bridge.service.logs import add_log_arguments, start_logging
from bridge.service.process import run_loop, stop_on_signals
from bridge.service.simulated import hang_up_stopper, import_outputs, in_service, running_on
from bridge.simulation.site import SimulatedSite
from bridge.terminal import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", type=Path, help="the site file")
    parser.add_argument(
        "--bridge",
        action=argparse.BooleanOptionalAction,
        help="run the bridge and its outputs too; by default only if a port cannot be served as written",
    )
    parser.add_argument("--fast", action="store_true", help="answer at once, not at the line's baud rate")
    add_log_arguments(parser)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = f"commands on standard input:\n{help_text()}"


def run(arguments: argparse.Namespace) -> int:
    start_logging(arguments)
    run_loop(_simulate(arguments))
    return 0


def obstacle(address: PortAddress) -> str | None:
    """Why a simulator cannot take the place of this port, if it cannot."""
    if address.scheme != SERIAL:
        is_ours = Endpoint(address.host, address.port).is_loopback and address.port
        return None if is_ours else "it is not a port on loopback"
    path = Path(address.host)
    if sys.platform == "win32" or "/" not in address.host or path.parent.resolve().is_relative_to("/dev"):
        return "it is a device of the system"
    if not os.access(path.parent, os.W_OK | os.X_OK) or not path.parent.is_dir():
        return f"no link can be made in {path.parent}"
    # A link to a pty that has gone is what a simulation leaves when it is killed.
    is_leftover = path.is_symlink() and not path.exists() and str(path.readlink()).startswith(PTY_PREFIXES)
    return "it exists already" if os.path.lexists(path) and not is_leftover else None


async def _simulate(arguments: argparse.Namespace) -> None:
    site = load_site(arguments.site)
    active = in_service(site)
    if not active.devices:
        raise StartError(f"{site.path} has no enabled device to simulate; add one")
    obstacles = {address: why for address in active.by_port() if (why := obstacle(address))}
    with_bridge = bool(obstacles) if arguments.bridge is None else arguments.bridge
    kept = set() if with_bridge else active.by_port().keys() - obstacles.keys()
    import_outputs(site.outputs if with_bridge else ())
    stop = stop_on_signals()
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="tagbridge-simulate-")))
        simulation = SimulatedSite(active, folder, paced=not arguments.fast, keep=kept)
        try:
            await stack.enter_async_context(simulation)
        except StartError as error:
            raise StartError(f"{error}{'; with --bridge, free ports are used' if kept else ''}") from None
        if with_bridge:
            _show_ports(simulation, "not served there because" if obstacles else "", obstacles)
            await _start_bridge(stack, simulation, site, folder, stop)
        else:
            hang_up_stopper(stop)()
            moved = {at: str(simulation.ports[at].address) for at in obstacles}
            _show_ports(simulation, "moved to" if moved else "", moved)
            what = "COPY, a site file with the moved ports" if moved else shlex.quote(str(site.path))
            print(f"Only the instruments run here. In another terminal: tagbridge run {what}")
        print("Ready. Type help for the commands; Ctrl-C stops.", flush=True)
        console = asyncio.create_task(Console(active.devices, simulation, stop.set).serve(TypedLines(), _say))
        stack.callback(console.cancel)
        await stop.wait()


async def _start_bridge(
    stack: AsyncExitStack, simulation: SimulatedSite, site: Site, folder: Path, stop: asyncio.Event
) -> None:
    try:
        # The site's own, so that its certificates hold and `read`, `write` and `call` reach this bridge.
        state_dir = make_state_dir(site.state_dir)
    except StartError:
        state_dir = folder / "state"
        print(
            f"{site.state_dir} cannot be used: no state is kept, and read, write and call do not come here."
        )

    def adapted(site: Site) -> Site:
        return replace(_without_buffer(site), state_dir=state_dir)

    bridge = await stack.enter_async_context(
        running_on(simulation, adapted(site), lambda: adapted(load_site(site.path)), stop)
    )
    print("The bridge runs here too, so do not start `tagbridge run`.")
    print("These outputs carry SIMULATED values:")
    for name, status in bridge.output_status().items():
        print(f"  {name:<7} {status.url}")
    if not site.outputs:
        print("  none; add a section opcua, modbus, mqtt or web to the site file")


def _without_buffer(site: Site) -> Site:
    """The real bridge would later forward what is buffered, as the plant's history."""
    unbuffered = {
        key: each.model_copy(update={"buffer": each.buffer.model_copy(update={"enabled": False})})
        for key, each in site.outputs.items()
        if isinstance(each, MqttSettings)
    }
    return replace(site, outputs={**site.outputs, **unbuffered})


def _show_ports(simulation: SimulatedSite, heading: str, notes: Mapping[PortAddress, str]) -> None:
    rows = ((str(at), ", ".join(port.simulators), notes.get(at)) for at, port in simulation.ports.items())
    print_table(("port", "devices", heading), rows)
    print()


def _say(text: str, failed: bool) -> None:
    print(text, file=sys.stderr if failed else sys.stdout, flush=True)
