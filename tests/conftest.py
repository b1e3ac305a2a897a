import logging
import os

import pytest
from hypothesis import HealthCheck, settings

from bridge.config.adapters import installed_adapters
from tests.support.toy import ENTRY_POINT, MAPPING

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("TAGBRIDGE_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure here: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def _log_handlers_end_with_their_test():
    """A command that runs in this process installs one."""
    before = set(logging.root.handlers)
    yield
    for handler in set(logging.root.handlers) - before:
        logging.root.removeHandler(handler)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A folder with toy.yaml, whose adapter this process can find."""
    monkeypatch.setitem(installed_adapters(), "toy", ENTRY_POINT)
    (tmp_path / "toy.yaml").write_text(MAPPING)
    return tmp_path
