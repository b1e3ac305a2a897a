import pytest

from adapters.rotronic import conversation


@pytest.fixture
def short_pause(monkeypatch):
    """For tests that are not about the 2.5 s themselves."""
    monkeypatch.setattr(conversation, "PAUSE", 0.05)
