"""Follows the pages that a newcomer types from: it saves their files and runs their commands."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support.tools import ROOT, program
from tests.support.waiting import free_port

PATIENCE = 60  # seconds, for what runs in the background to be ready

# What commissioning.md finds on its cable.
TWO_TRANSDUCERS = """
devices:
  first: {mapping: validyne-p56, port: ./tty, address: 3}
  second: {mapping: validyne-p56, port: ./tty, address: 7}
"""


def squeezed(text):
    return " ".join(text.split())


def page_on_free_ports(name):
    text = (ROOT / "docs" / name).read_text(encoding="utf-8")
    for port in set(re.findall(r"127\.0\.0\.1:(\d+)", text)):
        text = re.sub(rf"\b{port}\b", str(free_port()), text)
    return text


class Terminal:
    def __init__(self, folder):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self._folder = folder
        self._shell = {"cwd": folder, "env": os.environ | {"PATH": path}, "shell": True, "encoding": "utf-8"}
        self._started = []

    def start(self, command, **options):
        self._started.append(subprocess.Popen(command, start_new_session=True, **options, **self._shell))
        return self._started[-1]

    def expect(self, command, *shown):
        """It must succeed and print these lines. While anything runs in the background, it is repeated."""
        deadline = time.monotonic() + PATIENCE
        while True:
            done = subprocess.run(command, capture_output=True, check=False, **self._shell)
            said = squeezed(done.stdout + done.stderr)
            if done.returncode == 0 and all(squeezed(line) in said for line in shown):
                return
            assert self._started and time.monotonic() < deadline, f"{command}: {said}"

    def follow(self, page):
        """Saves each block that has a title and runs each `console` block, in the order of the page."""
        assert page.count("\n$ ") > 3
        for language, title, content in re.findall(r'(?s)```(\w+)(?: title="(.*?)")?\n(.*?)```', page):
            if title:
                (self._folder / title).write_text(content, encoding="utf-8")
            elif language == "console":
                for command, *shown in map(str.splitlines, content.split("$ ")[1:]):
                    if command.endswith(" &"):
                        self.start(command.removesuffix(" &"))
                    else:
                        self.expect(command, *shown)

    def close(self):
        for process in self._started:
            with process:
                os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture
def terminal(tmp_path):
    program("mbpoll")
    terminal = Terminal(tmp_path)
    yield terminal
    terminal.close()


@pytest.mark.parametrize("page", ["getting-started.md", "register-tables.md"])
def test_each_command_prints_what_the_page_shows(terminal, page):
    terminal.follow(page_on_free_ports(page))


def test_commissioning_leads_from_a_cable_to_a_bridge_that_notices_when_it_is_pulled(terminal, tmp_path):
    (tmp_path / "cable.yaml").write_text(TWO_TRANSDUCERS, encoding="utf-8")
    simulator = terminal.start("tagbridge simulate cable.yaml", stdin=subprocess.PIPE)

    def steer(command):
        print(command, file=simulator.stdin, flush=True)

    steer("set first.pressure 8.48")
    steer("set second.pressure 6.41")
    page = page_on_free_ports("commissioning.md").replace("```yaml\n", '```yaml title="site.yaml"\n')
    # A whole scan spends 20 s at addresses where nothing is.
    page = page.replace("scan /dev/", "scan --family validyne --addresses 2-7 /dev/")
    terminal.follow(re.sub(r"/dev/(ttyUSB0|serial/by-id/[\w-]+)", str(tmp_path / "tty"), page))

    modbus_port = re.search(r'modbus: {listen: "127.0.0.1:(\d+)', page)[1]
    read_quality = f"mbpoll -1 -p {modbus_port} -a 1 -r 3 127.0.0.1"
    terminal.expect(read_quality, "[3]: 192")
    steer("cut first")
    terminal.expect(read_quality, "[3]: 24")
    steer("mend first")
    terminal.expect(read_quality, "[3]: 192")
