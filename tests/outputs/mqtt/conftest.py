import logging

import pytest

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
def no_crash_is_logged(caplog):
    caplog.set_level(logging.INFO, "bridge")
    yield
    records = caplog.get_records("call") + caplog.get_records("teardown")
    assert not [each for each in records if each.exc_info and each.name.startswith(("bridge", "asyncio"))]
