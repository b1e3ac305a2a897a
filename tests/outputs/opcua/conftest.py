import pytest

from tests.outputs.opcua.rig import USERS, Rig


@pytest.fixture
async def rig(tmp_path):
    async with Rig(tmp_path, users=USERS) as running:
        yield running


@pytest.fixture
async def client(rig):
    return await rig.connect()
