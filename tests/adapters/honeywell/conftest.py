import pytest


@pytest.fixture(autouse=True)
def quick_eeprom_check(monkeypatch):
    monkeypatch.setattr("adapters.honeywell.simulator.CHECK_TIME", 0)
