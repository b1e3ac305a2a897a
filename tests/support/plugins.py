"""Makes an adapter visible to the real command, as installing its package would."""

import os

from tests.support.tools import ROOT
from tests.support.toy import ENTRY_POINT


def environment_with_toy(folder):
    record = folder / "plugins" / "toy-1.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: toy\nVersion: 1\n")
    (record / "entry_points.txt").write_text(f"[{ENTRY_POINT.group}]\ntoy = {ENTRY_POINT.value}\n")
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (record.parent, ROOT)))}
