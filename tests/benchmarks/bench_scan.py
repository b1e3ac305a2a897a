"""How long a scan with no hints takes: python -m tests.benchmarks.bench_scan

The simulators are paced at the baud rate, and the time is that of the whole command.
"""

import asyncio
import sys
import tempfile
import time
from pathlib import Path

from bridge.config.site import load_site
from bridge.simulation.site import SimulatedSite
from tests.support.plant import TAGBRIDGE

TCP = "tcp://127.0.0.1:1"
# (mapping, port, addresses). With no address, the cable is cut.
CASES = {
    "two-p56": ("validyne-p56", TCP, (3, 7)),
    "hpb": ("honeywell-hpb", "COM1", (0,)),
    "hf5": ("rotronic-hf5", "COM1", (0,)),
    "st800": ("honeywell-st800", "COM1", (0,)),
    "nothing": ("validyne-p56", "COM1", ()),
}


async def measure(name, folder):
    mapping, port, addresses = CASES[name]
    devices = (
        f"  d{each}: {{mapping: {mapping}, port: '{port}', address: {each}}}\n" for each in addresses or [1]
    )
    (folder / "site.yaml").write_text("devices:\n" + "".join(devices))
    async with SimulatedSite(load_site(folder / "site.yaml"), folder, paced=True) as simulation:
        (line,) = simulation.ports.values()
        line.is_cut = not addresses
        start, found_after = time.monotonic(), []
        scan = await asyncio.create_subprocess_exec(
            *TAGBRIDGE,
            "scan",
            str(line.address),
            stdout=asyncio.subprocess.DEVNULL,
            stderr=asyncio.subprocess.PIPE,
        )
        async for said in scan.stderr:
            if said.startswith(b"found at"):
                found_after.append(f"{time.monotonic() - start:.1f} s")
        await scan.wait()
    assert len(found_after) == len(addresses)
    print(
        f"{name}: {time.monotonic() - start:.1f} s; found after: {', '.join(found_after) or '-'}", flush=True
    )


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as temporary:
            asyncio.run(measure(case, Path(temporary)))
