import pytest

from bridge.config.mappings import shipped_mappings
from bridge.testing import check_adapter, conformance
from tests.support import toy as toy_module


@pytest.mark.parametrize("mapping", shipped_mappings())
async def test_every_shipped_mapping_conforms(mapping, tmp_path):
    await check_adapter(mapping, tmp_path)


async def test_a_driver_that_takes_any_reply_fails_the_checks(toy, monkeypatch):
    async def careless(self, group, wanted):
        request = toy_module.Request(f"?1 {group} \r".encode(), lambda frame: frame.split()[2])
        return {group: float((await self.line.exchange(request)).strip(b"S"))}

    monkeypatch.setattr(toy_module.ToyDriver, "read", careless)
    monkeypatch.setattr(conformance, "CHECKS", {"late": conformance.CHECKS["late"]})
    with pytest.raises(AssertionError, match=r"late: device\.\w+ showed"):
        await check_adapter(toy / "toy.yaml", toy)


async def test_a_driver_that_writes_while_it_polls_fails_the_checks(toy, monkeypatch):
    monkeypatch.setattr(toy_module.ToyDriver, "connect", lambda self: self.ask("=", "mode", 0))
    monkeypatch.setattr(conformance, "CHECKS", {"polling": conformance.CHECKS["polling"]})
    with pytest.raises(AssertionError, match="polling changed the instrument"):
        await check_adapter(toy / "toy.yaml", toy)
