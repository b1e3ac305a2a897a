"""32 HPBs on one line paced at 9600 baud, polled without a pause: how much of it carries exchanges."""

import asyncio
import statistics
import tempfile
import time
from pathlib import Path

from tests.benchmarks.load import RUNS, SECONDS
from tests.support.mosquitto import Mosquitto
from tests.support.plant import Plant
from tests.support.waiting import until

UNITS = 32


async def one_run(folder):
    entry = "mapping: honeywell-hpb, port: /dev/ttyUSB0, poll: 100ms, options: {bus: multidrop}"
    devices = "".join(f"  u{n}: {{{entry}, address: {n}}}\n" for n in range(1, UNITS + 1))
    async with (
        Mosquitto(folder) as broker,
        Plant(f"devices:\n{devices}mqtt: {{url: '{broker.url}'}}", folder, paced=True) as plant,
    ):
        await until(lambda: plant.log.count(": online") == UNITS, 120)
        await asyncio.sleep(10)
        cable = plant.cable("u1")
        began, used, exchanges = time.monotonic(), cable.line_time, cable.exchanges
        # A loop that never sleeps, so that the simulator's timers are not rounded up to milliseconds.
        while time.monotonic() < began + 2 * SECONDS:
            await asyncio.sleep(0)
        elapsed = time.monotonic() - began
        plant.kill()
        plant.log_path.unlink()  # or it would be printed
        return (cable.line_time - used) / elapsed, (cable.exchanges - exchanges) / elapsed


def main():
    runs = []
    for _ in range(RUNS):
        with tempfile.TemporaryDirectory() as folder:
            runs.append(asyncio.run(one_run(Path(folder))))
    share, rate = map(statistics.median, zip(*runs, strict=True))
    print(f"{rate:.1f} exchanges a second, {share:.1%} of what the line can carry")


if __name__ == "__main__":
    main()
