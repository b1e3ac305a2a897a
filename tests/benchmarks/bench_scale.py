"""Up to 500 Modbus TCP devices of 30 changing tags, every 0.5 s, to mosquitto."""

import asyncio

from tests.benchmarks.load import RUNS, load, medians


async def one_run(devices):
    async with load(devices, 30, 0.5) as work:
        with work.tagbridge() as child:
            return await work.measure(child)


def main():
    results = {}
    for devices in (0, 50, 500):
        figures = results[devices] = medians([asyncio.run(one_run(devices)) for _ in range(RUNS)])
        print(
            f"{devices} devices: {figures.core:.1%} of a core,"
            f" {figures.megabytes:.0f} MB, {figures.delivered:.1%} delivered"
        )
    idle, few, many = results.values()
    print(
        "beyond idle, 500 devices take"
        f" {(many.core - idle.core) / (few.core - idle.core):.1f} times the CPU of 50,"
        f" and {(many.megabytes - idle.megabytes) / (few.megabytes - idle.megabytes):.1f} times the memory"
    )


if __name__ == "__main__":
    main()
