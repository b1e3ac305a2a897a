"""A command that runs until it is stopped."""

import json
import os
import signal
import subprocess

from tests.support.plant import TAGBRIDGE, tagbridge
from tests.support.waiting import until


class Background:
    """Its temporary files go to `.temp`, and both its streams to `.output`."""

    def __init__(self, folder, *arguments, ready, program=TAGBRIDGE, env=None):
        self.temp = folder / "temp"
        self.temp.mkdir(exist_ok=True)
        self._path = folder / f"{arguments[0]}.out"
        self._ready = ready
        with self._path.open("w") as output:
            self.process = subprocess.Popen(
                [*program, *map(str, arguments)],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                cwd=folder,
                env={**os.environ, "TMPDIR": str(self.temp), **(env or {})},
                encoding="utf-8",
            )

    async def __aenter__(self):
        try:
            await self.says(self._ready)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_):
        self.process.kill()
        self.process.stdin.close()
        self.process.wait()

    @property
    def output(self):
        return self._path.read_text(encoding="utf-8")

    async def says(self, text):
        await until(lambda: text in self.output or self.process.poll() is not None, 90, lambda: self.output)
        assert text in self.output, self.output

    def type(self, text):
        self.process.stdin.write(text)
        self.process.stdin.flush()

    async def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        await until(lambda: self.process.poll() is not None)
        return self.process.returncode


async def read(site, *selectors):
    done = await tagbridge("read", site, *selectors, "--json")
    assert done.stdout, done.stderr
    return json.loads(done.stdout)
