"""How often an ST 800's three variables are refreshed at 1200 baud, with every tag of its mapping in use.

The simulator takes the manual's typical 67 ms to answer, and the poll asked for is faster than the line.
The time counts from the first values on, so it includes the first reading of the diagnostics, which is when
they take most of the line.
"""

import argparse
import asyncio
import itertools
import tempfile
from pathlib import Path

from bridge.testing import Bench

SITE = """
version: 1
name: bench
devices:
  st800: {mapping: honeywell-st800, port: /dev/modem, poll: 500ms}
"""
TARGET = 0.75


async def measure(seconds):
    """The times between refreshes, and how many tags had not been read by the end."""
    with tempfile.TemporaryDirectory() as folder:
        async with Bench(SITE, Path(folder), paced=True) as bench:
            tags = [
                await bench.good(f"st800.{name}") for name in ("pressure", "temperature", "static_pressure")
            ]
            await asyncio.sleep(seconds)
            times = [batch.timestamp for batch in bench.batches if all(tag in batch.tags for tag in tags)]
            waiting = sum(tag.quality.reason == "waiting" for tag in bench.hub.devices["st800"].tags.values())
            spoiled = [each for each in bench.history("st800.pressure") if each.quality.reason]
            assert not spoiled, spoiled
    return [after - before for before, after in itertools.pairwise(times)], waiting


def main(seconds=180.0):
    gaps, waiting = asyncio.run(measure(seconds))
    mean = sum(gaps) / len(gaps)
    print(
        f"ST 800 at 1200 baud: three variables every {mean:.3f} s on average over {seconds:g} s "
        f"(target {TARGET} s; shortest {min(gaps):.3f} s, longest {max(gaps):.3f} s; "
        f"{waiting} tags not yet read)"
    )
    return mean


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", nargs="?", type=float, default=180.0)
    main(parser.parse_args().seconds)
