"""The real command against simulators."""

import asyncio
import signal
import subprocess
import sys

from bridge.config.site import load_site
from bridge.simulation.site import SimulatedSite
from tests.support.waiting import until

TAGBRIDGE = (sys.executable, "-m", "bridge")


async def tagbridge(*arguments, stdin="", **options):
    """Run a command to its end, while the simulators in this process go on."""
    return await asyncio.to_thread(
        subprocess.run,
        [*TAGBRIDGE, *map(str, arguments)],
        input=stdin,
        capture_output=True,
        encoding="utf-8",
        timeout=100,
        **options,
    )


class Plant:
    """`async with Plant(text of a site file, folder) as plant` runs `tagbridge run plant.path`.

    Every port in the text is replaced by a simulated one. With `start=False` only the simulators run.
    """

    def __init__(self, site, folder, paced=False, start=True, flags=(), env=None, seed=0):
        self.path = folder / "site.yaml"
        self.log_path = folder / "bridge.log"
        self.process = None
        self.path.write_text(site, encoding="utf-8")
        self.simulation = SimulatedSite(load_site(self.path), folder, paced, seed=seed)
        self._site = site
        self._start = start
        self._flags = flags
        self._env = env

    async def __aenter__(self):
        await self.simulation.__aenter__()
        self.rewrite(self._site)
        try:
            if self._start:
                await self.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_):
        self.kill()
        await self.simulation.__aexit__()
        print(self.log[-5000:], end="")

    @property
    def simulators(self):
        return self.simulation.simulators

    @property
    def log(self):
        return self.log_path.read_text(encoding="utf-8") if self.log_path.exists() else ""

    def cable(self, device):
        return self.simulation.cable(device)

    def rewrite(self, site):
        """Write another site file, on the same simulated ports."""
        ports = sorted(self.simulation.ports.items(), key=lambda item: -len(str(item[0])))
        for number, (named, _) in enumerate(ports):
            site = site.replace(str(named), f"\0{number}\0")
        for number, (_, port) in enumerate(ports):
            site = site.replace(f"\0{number}\0", str(port.address))
        self.path.write_text(site, encoding="utf-8")

    async def start(self):
        starts = self.log.count("runs the site")
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(
                [*TAGBRIDGE, "run", self.path, *self._flags], stderr=log, env=self._env
            )
        await until(lambda: self.log.count("runs the site") > starts or self.process.poll() is not None, 60)
        assert self.process.poll() is None, self.log

    async def stop(self, number=signal.SIGTERM):
        """Returns the exit code."""
        self.process.send_signal(number)
        await until(lambda: self.process.poll() is not None)
        return self.process.returncode

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    async def command(self, name, *arguments):
        """`tagbridge NAME SITE ARGUMENTS`"""
        return await tagbridge(name, self.path, *arguments, env=self._env)
