"""tagbridge history"""

import argparse
import io
import sys
import time
from collections.abc import Collection, Sequence
from datetime import datetime
from pathlib import Path

from bridge.api.fields import parse_duration
from bridge.config.patterns import matching
from bridge.config.problems import suggest
from bridge.config.site import state_dir_of
from bridge.history import export
from bridge.history.export import Archive
from bridge.history.printing import Progress, print_csv_by_interval, print_csv_by_value, print_json
from bridge.history.reader import TagReader, opened
from bridge.history.schema import FILE
from bridge.history.times import parse_time
from bridge.model.errors import InvalidValue, StartError
from bridge.model.history import END_OF_TIME, milliseconds
from bridge.service.control import ask_bridge
from bridge.terminal import say

MAX_ROWS = 10_000_000  # with --every


def _time(text: str) -> int:
    try:
        return milliseconds(parse_time(text, datetime.now().astimezone()).timestamp())
    except InvalidValue as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _interval(text: str) -> int:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if not isinstance(seconds, float) or not 0.001 <= seconds < 1e10:
        raise argparse.ArgumentTypeError("write 1ms or more")
    return milliseconds(seconds)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("site", metavar="SITE", type=Path, help="the site file")
    add("selectors", metavar="DEVICE.TAG", nargs="+", help="or a device, or a pattern with *")
    add("--from", dest="start", type=_time, metavar="TIME", help="as in: -2h, yesterday, '2026-01-02 08:00'")
    add("--to", dest="stop", type=_time, metavar="TIME", help="not included; by default, the end")
    add("--every", type=_interval, metavar="DURATION", help="the average of each interval, as in: 1min")
    add("--format", choices=("csv", "json"), default="csv")


def run(arguments: argparse.Namespace) -> int:
    state_dir = state_dir_of(arguments.site)
    answer = ask_bridge(state_dir, arguments.site, {"command": "history"}, lambda *_: None) or {}
    path = Path(answer.get("folder", state_dir)) / FILE
    if not path.exists():
        raise StartError(f"there is no {path}; add `history: {{}}` to the site file, and restart the bridge")
    if None not in (arguments.start, arguments.stop) and arguments.start >= arguments.stop:
        raise StartError("--from is not before --to; exchange them")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    with opened(path) as database:
        archive = Archive(database, answer.get("is_recording", False))
        readers = {name: archive.reader(name) for name in _chosen(arguments.selectors, archive.names)}
        start, stop = _span(arguments, readers.values(), archive.known_until)
        say(f"From {export.local_time(start)} to {export.local_time(stop)}, in this zone: {_zone()}.")
        points = {
            name: export.resampled(reader, start, stop, arguments.every, archive.known_until)
            if arguments.every
            else reader.all_points(start, stop)
            for name, reader in readers.items()
        }
        progress = Progress(start, stop, len(points))
        shown = {name: progress.watching(name, each) for name, each in points.items()}
        if arguments.format == "json":
            print_json(shown)
        elif arguments.every:
            print_csv_by_interval(shown, readers)
        else:
            print_csv_by_value(shown)
    return 0


def _zone() -> str:
    now = datetime.now().astimezone()
    return f"{now.tzname()}, now UTC{now.isoformat()[-6:]}"


def _chosen(selectors: Sequence[str], names: Sequence[str]) -> list[str]:
    chosen: list[str] = []
    for selector in selectors:
        if not (found := matching(selector, names) or matching(f"{selector}.*", names)):
            hint = suggest(selector, names) if names else "nothing has been recorded yet"
            raise StartError(f"the history has no tag {selector!r}; {hint}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _span(arguments: argparse.Namespace, readers: Collection[TagReader], known_until: int) -> tuple[int, int]:
    """What is not given reaches to the first or last value, which a step of the clock can put anywhere."""
    start, stop, every = arguments.start, arguments.stop, arguments.every
    if stop is None:
        lasts = (point.time for each in readers for point in each.points(0, END_OF_TIME, 1, newest=True))
        stop = max(known_until, *lasts, start or 0) + (0 if every else 1)
    if start is None:
        start = min((point.time for each in readers for point in each.points(0, stop, 1)), default=stop)
        if every:
            start -= (start + 1000 * time.localtime(start / 1000).tm_gmtoff) % every
    if every and (stop - start) / every > MAX_ROWS:
        raise StartError(f"that is more than {MAX_ROWS:,} rows; give a longer --every, or a later --from")
    return start, stop
