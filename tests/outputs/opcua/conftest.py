from functools import cache

import pytest
from cryptography.hazmat.primitives import serialization

from tests.outputs.opcua.rig import USERS, Rig

_LOADERS = {
    name: cache(getattr(serialization, name)) for name in ("load_pem_private_key", "load_der_private_key")
}


@pytest.fixture(autouse=True)
def each_key_is_checked_once(monkeypatch):
    """Checking an RSA key as it is loaded would be most of the time of most tests."""
    for name, load in _LOADERS.items():
        monkeypatch.setattr(serialization, name, load)


@pytest.fixture
async def rig(tmp_path):
    async with Rig(tmp_path, users=USERS) as running:
        yield running


@pytest.fixture
async def client(rig):
    return await rig.connect()
