"""The long fault campaign: `make soak`, or `make soak FLAGS="--minutes 60 --seed 7"`."""

import argparse
import asyncio
import logging
import sys
import tempfile
from pathlib import Path

from bridge.config.adapters import installed_adapters
from tests.campaign.campaign import Campaign
from tests.support.toy import ENTRY_POINT, MAPPING


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    logging.disable()
    installed_adapters()["toy"] = ENTRY_POINT
    folder = Path(tempfile.mkdtemp(prefix="tagbridge-soak-"))
    (folder / "toy.yaml").write_text(MAPPING)
    report = asyncio.run(Campaign(folder, arguments.seed, print).run(arguments.minutes * 60))
    print(*report.false, sep="\n")
    print(f"faults: {report.faults.total()} {dict(report.faults)}")
    print(f"good values checked: {report.checked.total()} {dict(report.checked)}")
    print(f"false values: {len(report.false)}")
    print("memory in MB, each minute:", *(f"{each:.1f}" for each in report.megabytes))
    print("descriptors at start and end:", *report.descriptors)
    print(f"the bridge's log is in {folder}")
    return bool(report.false)


if __name__ == "__main__":
    sys.exit(main())
