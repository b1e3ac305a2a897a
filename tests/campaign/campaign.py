"""Seeded faults on the real process, on all its lines at once, while every output is watched."""

import asyncio
import random
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest
from asyncua import ua

from bridge.config.site import load_site
from tests.campaign.faults import catalogue
from tests.campaign.site import DEVICES, signals
from tests.campaign.watch import Watch
from tests.support.clients import ThreeOutputs
from tests.support.plant import Plant
from tests.support.plugins import environment_with_toy
from tests.support.waiting import until

RECOVERY = 60


@dataclass
class Report:
    faults: Counter
    checked: Counter
    false: list
    megabytes: list  # at the start, and then every minute and at the end
    descriptors: tuple
    log: str


def _faked_clock(file):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None) or pytest.skip(
        "needs faketime"
    )
    return {
        "LD_PRELOAD": str(library),
        "FAKETIME_TIMESTAMP_FILE": str(file),
        "FAKETIME_CACHE_DURATION": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",
    }


class Campaign:
    def __init__(self, folder, seed, say=lambda text: None):
        self.chance = random.Random(seed)
        self.signals = signals()
        self._folder = folder
        self._seed = seed
        self._say = say
        self._faults = Counter()
        self._clock = folder / "clock"

    def set_clock(self, offset):
        (fresh := self._clock.with_suffix(".new")).write_text(offset)
        fresh.replace(self._clock)

    def datachange_notification(self, *_):
        pass

    async def vanish(self, client):
        client.uaclient.protocol.transport.abort()
        with suppress(OSError, ua.UaError):
            await client.disconnect()

    async def run(self, seconds):
        """Every kind of fault at least once, and more of them until `seconds` have passed."""
        self.set_clock("+0")
        env = environment_with_toy(self._folder) | _faked_clock(self._clock)
        async with ThreeOutputs(self._folder) as self.outputs:
            text = DEVICES + self.outputs.sections
            async with Plant(text, self._folder, start=False, env=env, seed=self._seed) as self.plant:
                for signal in self.signals:
                    signal.install(self.plant.simulators[signal.device])
                await self.outputs.learn_map(self.plant)
                self.watch = Watch(self.outputs, self.signals)
                self.plant.cable("duct").unplug()  # absent at the start
                await self.plant.start()
                await self.outputs.connect()
                await self.plant.cable("duct").plug()
                async with asyncio.TaskGroup() as tasks:
                    watching = tasks.create_task(self.watch.run())
                    report = await self._strike_and_recover(seconds)
                    watching.cancel()
                assert await self.plant.stop() == 0
                return report

    async def _recovered(self):
        since = time.monotonic()
        await until(
            lambda: self.watch.all_good_since(since), RECOVERY, lambda: self.watch.not_good_since(since)
        )

    async def _strike_and_recover(self, seconds):
        process = psutil.Process(self.plant.process.pid)
        await self._recovered()
        megabytes, descriptors = [process.memory_info().rss / 1e6], process.num_fds()
        site = load_site(self.plant.path)
        faults = catalogue(site)
        unused = set(faults)
        lanes = [[device.name for device in devices] for devices in site.by_port().values()] + [[None]]
        end = time.monotonic() + seconds

        async def lane(devices):
            possible = {
                name: found for name, (_, on) in faults.items() if (found := [d for d in devices if d in on])
            }
            chance = random.Random(f"{self._seed} {devices}")
            while (fresh := sorted(unused & set(possible))) or time.monotonic() < end:
                name = chance.choice(fresh or sorted(possible))
                device = chance.choice(possible[name])
                unused.discard(name)
                self._faults[name] += 1
                self._say(f"{time.strftime('%X', time.gmtime())} {name} {device or ''}")
                await faults[name][0](self, device)
                if chance.random() < 0.5:
                    await self._lane_recovered(devices)
                await asyncio.sleep(chance.uniform(0, 1.5))

        striking = asyncio.gather(*map(lane, lanes))
        while not (await asyncio.wait([striking], timeout=60))[0]:
            megabytes.append(process.memory_info().rss / 1e6)
        await striking
        await self._recovered()
        await until(lambda: process.num_fds() <= descriptors + 3, RECOVERY, lambda: "descriptors leak")
        megabytes.append(process.memory_info().rss / 1e6)
        watch = self.watch
        return Report(
            self._faults,
            watch.checked,
            watch.false,
            megabytes,
            (descriptors, process.num_fds()),
            self.plant.log,
        )

    async def _lane_recovered(self, devices):
        since = time.monotonic()

        def lagging():
            keys = self.watch.not_good_since(since)
            return [name for output, name in keys if output == "modbus" and name.partition(".")[0] in devices]

        await until(lambda: not lagging(), RECOVERY, lambda: f"no recovery: {lagging()}")
