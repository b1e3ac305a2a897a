import re
import shlex
import socket
import subprocess
import sys
from contextlib import suppress

import yaml

from bridge.config.adapters import installed_adapters
from bridge.config.site import load_site
from tests.cli.background import Background
from tests.support.plant import tagbridge
from tests.support.tools import ROOT, program
from tests.support.waiting import until

DEPLOY = ROOT / "deploy"
UNIT = (DEPLOY / "tagbridge.service").read_text()
SETTINGS = dict(re.findall(r"(?m)^(\w+)=(.*)", UNIT))


def test_systemd_accepts_the_unit(tmp_path):
    path = tmp_path / "tagbridge.service"
    path.write_text(UNIT.replace("/opt/tagbridge/bin/tagbridge", sys.executable))  # it must exist
    done = subprocess.run([program("systemd-analyze"), "verify", path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "tagbridge" not in done.stderr  # an unknown setting is only a warning


async def test_the_commands_of_the_unit_notify_feed_the_watchdog_and_reload(tmp_path):
    site = tmp_path / "site.yaml"
    site.write_text("devices: {}")
    start, reload = (
        shlex.split(SETTINGS[key].replace("/etc/tagbridge", str(tmp_path)))[1:]
        for key in ("ExecStart", "ExecReload")
    )
    heard = []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.setblocking(False)

        def is_ready_and_alive():
            with suppress(BlockingIOError):
                heard.append(systemd.recv(100))
            return b"READY=1" in heard and heard.count(b"WATCHDOG=1") > 1

        env = {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "600000"}
        async with Background(tmp_path, *start, ready="runs the site", env=env) as service:
            await until(is_ready_and_alive)
            site.write_text("devices: {d: {mapping: validyne-p56, port: ./absent}}")
            assert (await tagbridge(*reload)).stdout == "reloaded: added d\n"
            assert await service.stop() == 0


def test_the_example_site_has_every_family_and_fits_the_unit_and_the_rule():
    site = load_site(DEPLOY / "site.yaml")
    shipped = {name for name, point in installed_adapters().items() if point.module.startswith("adapters.")}
    assert {device.adapter_name for device in site.devices.values()} == shipped
    assert str(site.state_dir) == f"/var/lib/{SETTINGS['StateDirectory']}"
    links = re.findall(r'SYMLINK\+="(.*?)"', (DEPLOY / "70-tagbridge.rules").read_text())
    assert {f"/dev/{link}" for link in links} <= set(map(str, site.by_port()))


def test_the_container_files_agree():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    bridge, site = services["tagbridge"], load_site(DEPLOY / "container" / "site.yaml")
    listening = {each.listen.port for each in site.outputs.values() if hasattr(each, "listen")}
    assert set(bridge["ports"]) == {f"127.0.0.1:{port}:{port}" for port in listening}
    assert site.outputs["mqtt"].broker.endpoint.host in services
    assert f"state:{site.state_dir}" in bridge["volumes"]
    assert [each.split(":")[1] for each in bridge["devices"]] == list(map(str, site.by_port()))
    copied = re.findall(r"(?m)^COPY (?!--)(.*) \S+$", (DEPLOY / "Dockerfile").read_text())
    admitted = (DEPLOY / "Dockerfile.dockerignore").read_text().split()
    for name in " ".join(copied).split():
        assert (ROOT / name).exists()
        assert f"!{name}" in admitted
