"""tagbridge run"""

import argparse
from pathlib import Path

from bridge import __version__
from bridge.config.site import load_site
from bridge.service.logs import add_log_arguments, start_logging
from bridge.service.memory import share_one_heap
from bridge.service.process import log, run_loop, running, stop_on_signals
from bridge.service.recorder import add_record_argument, recording_to


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", type=Path, help="the site file")
    add_log_arguments(parser)
    add_record_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    share_one_heap()
    start_logging(arguments)
    with recording_to(arguments.record):
        run_loop(_serve(arguments.site))
    return 0


async def _serve(path: Path) -> None:
    stop = stop_on_signals()
    async with running(load_site(path), lambda: load_site(path)) as bridge:
        log.info("tagbridge %s runs the site %s; devices: %d", __version__, bridge.name, len(bridge.devices))
        for name, status in bridge.output_status().items():
            log.info("%s: %s", name, status.url)
        if not bridge.site.outputs:
            log.warning("the site file has no output; add a section opcua, modbus, mqtt or web")
        await stop.wait()
    log.info("stopped")
