import logging

import pytest

from bridge.outputs.mqtt import output
from tests.outputs.mqtt.rig import Rig, rigged


@pytest.fixture
async def rig(tmp_path):
    """mosquitto, a subscriber to everything and a link. The test starts the output."""
    async with rigged(tmp_path) as rig:
        yield rig


@pytest.fixture
async def bare(tmp_path):
    """For a test that brings its own broker."""
    rig = Rig(tmp_path)
    yield rig
    await rig.stop()


@pytest.fixture(autouse=True)
def timing(monkeypatch):
    """Retry at once, and give a loaded machine time to stop."""
    monkeypatch.setattr(output, "_FAREWELL_PATIENCE", 5)
    monkeypatch.setattr(output, "_FIRST_RETRY", 0.01)
    monkeypatch.setattr(output, "_LAST_RETRY", 0.02)


@pytest.fixture(autouse=True)
def no_crash_is_logged(caplog):
    caplog.set_level(logging.INFO, "tagbridge")
    yield
    records = caplog.get_records("call") + caplog.get_records("teardown")
    assert not [each for each in records if each.exc_info and each.name.startswith(("tagbridge", "asyncio"))]
