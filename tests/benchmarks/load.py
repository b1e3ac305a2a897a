"""What the benchmarks of the real command share: Modbus devices to poll, a broker, and the measuring."""

import asyncio
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil

from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.plant import TAGBRIDGE
from tests.support.waiting import until

RUNS = 3
SECONDS = 10
WARM_UP = 5


class Figures(NamedTuple):
    core: float  # the share of one
    megabytes: float
    latency_ms: float  # median, from the device's reply to a subscriber
    delivered: float  # the share of the polls asked for


def medians(runs):
    return type(runs[0])(*map(statistics.median, zip(*runs, strict=True)))


@contextmanager
def process(*command, **options):
    child = subprocess.Popen(list(map(str, command)), **options)
    try:
        yield child
    finally:
        child.kill()
        child.wait()


class Load:
    def __init__(self, folder, broker, ports, registers, poll):
        self.folder, self.broker, self.ports, self.registers, self.poll = (
            folder,
            broker,
            ports,
            registers,
            poll,
        )

    def site(self, more=""):
        """Nothing is switched off or tuned."""
        tags = "".join(
            f"  r{n}: {{source: 'holding:{n}:uint16', modbus: {{register: {n}, type: uint16}}}}\n"
            for n in range(self.registers)
        )
        (self.folder / "registers.yaml").write_text(f"adapter: modbus\ntags:\n{tags}")
        devices = {
            f"d{n}": {
                "mapping": "registers.yaml",
                "port": f"modbus-tcp://127.0.0.1:{port}",
                "poll": f"{self.poll}s",
            }
            | ({"unit_id": n + 1} if n < 247 else {})
            for n, port in enumerate(self.ports)
        }
        path = self.folder / "site.yaml"
        path.write_text(
            f"devices: {json.dumps(devices)}\nmqtt: {{url: '{self.broker.url}', layout: device}}\n{more}"
        )
        return path

    def tagbridge(self, more=""):
        return process(*TAGBRIDGE, "run", self.site(more), "--log-level", "warning")

    async def measure(self, child, warm_up=WARM_UP):
        async with Subscriber(self.broker.port) as seen:
            await until(lambda: len({each.topic for each in list(seen.messages)}) >= len(self.ports), 120)
            await asyncio.sleep(warm_up)
            watched = psutil.Process(child.pid)
            began, cpu = time.monotonic(), _cpu_seconds(watched)
            await asyncio.sleep(SECONDS)
            ended, cpu = time.monotonic(), _cpu_seconds(watched) - cpu
            megabytes = watched.memory_info().rss / 1e6
        latencies, arrivals = [], defaultdict(list)
        for each in seen.messages:
            if began <= each.timestamp < ended and len(words := _registers(each)) == self.registers:
                latencies.append((int(each.timestamp * 1e6) - (words[0] << 16 | words[1])) % 2**32 / 1000)
                arrivals[each.topic].append(each.timestamp)
        # Counted between each device's first and last message, so that the window's edges do not matter.
        rates = [(len(times) - 1) / round((times[-1] - times[0]) / self.poll) for times in arrivals.values()]
        delivered = sum(rates) / len(self.ports) if self.ports else 1.0
        return Figures(cpu / (ended - began), megabytes, statistics.median(latencies or [0]), delivered)


def _cpu_seconds(watched):
    """Of all its threads, to the nanosecond where the system tells."""
    files = list(Path(f"/proc/{watched.pid}/task").glob("*/schedstat"))
    return sum(int(file.read_text().split()[0]) for file in files) / 1e9 or sum(watched.cpu_times()[:2])


def _registers(message):
    if message.topic.endswith("/status"):
        return []
    payload = json.loads(message.payload)
    if isinstance(payload, list):
        return payload
    return [value for name, value in payload["values"].items() if name.startswith("r") and value is not None]


@asynccontextmanager
async def load(devices, registers, poll):
    command = (sys.executable, "-m", "tests.benchmarks.modbus_devices", devices)
    with (
        tempfile.TemporaryDirectory() as name,
        process(*command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server,
    ):
        async with Mosquitto(Path(name)) as broker:
            yield Load(Path(name), broker, json.loads(server.stdout.readline()), registers, poll)
