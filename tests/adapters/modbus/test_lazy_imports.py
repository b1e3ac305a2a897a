"""What `tagbridge check` does not need, it does not load."""

import subprocess
import sys

SCRIPT = """
import sys
import adapters.ascii, adapters.honeywell, adapters.validyne
from adapters.modbus import ADAPTER
from bridge.plugin import Setup
ADAPTER.read_time(Setup("meter", 1, ADAPTER.options()), "holding", frozenset({"holding:0:uint16"}))
print(*sys.modules)
"""


def test_no_driver_scanner_simulator_or_pymodbus_is_imported():
    loaded = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).split()
    ours = [name for name in loaded if name.startswith("adapters.")]
    assert "adapters.modbus.runs" in ours
    assert not [name for name in ours if name.endswith(("driver", "scanner", "simulator"))]
    assert "pymodbus" not in loaded
