"""From the command to the first good value, with 1,000 tags and every output; and `check` and `--help`."""

import asyncio
import statistics
import subprocess
import time

from tests.benchmarks.load import load
from tests.support.mosquitto import Subscriber
from tests.support.plant import TAGBRIDGE
from tests.support.tools import ROOT
from tests.support.waiting import free_port, until

RUNS = 5


def seconds_of(*arguments):
    began = time.monotonic()
    subprocess.run([*TAGBRIDGE, *arguments], check=True, capture_output=True)
    return time.monotonic() - began


async def one_run():
    outputs = "".join(f"{name}: {{listen: {free_port()}}}\n" for name in ("opcua", "modbus", "web"))
    async with load(20, 50, 1.0) as work, Subscriber(work.broker.port) as seen:
        began = time.monotonic()
        with work.tagbridge(outputs):
            await until(lambda: seen.last("tagbridge/site/d0").get("values", {}).get("r2"))
            started = time.monotonic() - began
        return {
            "start to the first good value": started,
            "check of that site": seconds_of("check", work.site(outputs)),
            "check of the demo's site, with every adapter": seconds_of(
                "check", ROOT / "mappings/demo.site.yaml"
            ),
            "--help": seconds_of("--help"),
        }


def main():
    runs = [asyncio.run(one_run()) for _ in range(RUNS)]
    for name in runs[0]:
        print(f"{name}: {statistics.median(run[name] for run in runs):.2f} s")


if __name__ == "__main__":
    main()
