"""The packages as users get them. Each goes into a folder of its own, and uses our dependencies."""

import asyncio
import json
import os
import re
import signal
import subprocess
import sys

import pytest

from tests.support.plant import tagbridge
from tests.support.tools import ROOT, program
from tests.support.waiting import free_port, listening, until

PIP = (sys.executable, "-m", "pip", "--quiet")


async def run(*command, **options):
    done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


async def install(requirement, target):
    await run(*PIP, "install", "--no-deps", "--target", target, requirement)
    return os.environ | {"PYTHONPATH": str(target)}


@pytest.mark.parametrize("source", ["wheel", "git"])
async def test_an_installed_package_runs_the_demo_from_another_folder(tmp_path, source):
    if source == "wheel":
        await run(*PIP, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        requirement = str(next(tmp_path.glob("tagbridge-*.whl")))
    else:
        program("git")
        if not (ROOT / ".git").exists():
            pytest.skip("needs a git checkout")
        # With a host, as pip 23 takes no URL without one after a name.
        requirement = f"tagbridge[demo] @ git+{ROOT.as_uri().replace('file://', 'file://localhost')}"
    env = await install(requirement, tmp_path / "installed")
    await run(
        sys.executable, "-c", "import bridge; assert '/installed/' in bridge.__file__", env=env, cwd=tmp_path
    )
    ports = {name: free_port() for name in ("opcua", "modbus", "mqtt", "web")}
    flags = [f"--{name}-port={port}" for name, port in ports.items()]
    demo = subprocess.Popen([tmp_path / "installed/bin/tagbridge", "demo", *flags], env=env, cwd=tmp_path)
    try:
        await until(lambda: listening(ports["web"]), 60)

        async def page(path):
            reader, writer = await asyncio.open_connection("127.0.0.1", ports["web"])
            writer.write(f"GET {path} HTTP/1.0\r\nHost: 127.0.0.1:{ports['web']}\r\n\r\n".encode())
            text = (await reader.read()).decode()
            writer.close()
            return text

        async def all_online():
            states = re.findall(r"(?m)^tagbridge_device_online\{.*\} (\d)", await page("/metrics"))
            return len(states) >= 6 and set(states) == {"1"}

        await until(all_online, 60)
        assert "<title>" in await page("/")
        assert all([await listening(port) for port in ports.values()])
        demo.send_signal(signal.SIGTERM)
        assert await asyncio.to_thread(demo.wait, 10) == 0
    finally:
        demo.kill()


async def test_the_documented_adapter_installs_conforms_and_is_read_through_the_bridge(tmp_path):
    package = tmp_path / "thermo"
    package.mkdir()
    page = (ROOT / "docs/writing-an-adapter.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"(?s)<!-- file: (\S+) -->\n```\w+\n(.*?)```", page):
        (package / name).write_text(text, encoding="utf-8")
    env = await install(package, tmp_path / "installed")
    (package / "thermo.py").unlink()
    await run(sys.executable, "-m", "pytest", "-q", "--basetemp", tmp_path / "scratch", env=env, cwd=package)

    async def thermometer(reader, writer):
        while await reader.read(100) == b"#05T\r":
            writer.write(b"!05T25.0\r")

    async with await asyncio.start_server(thermometer, "127.0.0.1", 0) as server:
        site, port = package / "site.yaml", server.sockets[0].getsockname()[1]
        site.write_text(
            f"devices: {{oven: {{mapping: thermo.yaml, port: 'tcp://127.0.0.1:{port}', address: 5}}}}"
        )
        bridge = subprocess.Popen([sys.executable, "-m", "bridge", "run", site], env=env)
        try:
            await until((package / "state/control.sock").exists, 60)
            # This command lacks the plugin, so the value can only come from the running bridge.
            done = await tagbridge("read", site, "oven.temperature", "--json")
        finally:
            bridge.kill()
            bridge.wait()
    assert json.loads(done.stdout)["oven"]["temperature"].items() >= {"value": 77.0, "unit": "°F"}.items()
