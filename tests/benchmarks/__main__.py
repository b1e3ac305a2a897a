"""`make bench`, or `make bench FLAGS="peers scale"`. Run it on a machine that is otherwise idle."""

import subprocess
import sys
from pathlib import Path

NAMES = [path.stem.removeprefix("bench_") for path in sorted(Path(__file__).parent.glob("bench_*.py"))]

for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        sys.exit(f"there is no benchmark {name}; choose from {', '.join(NAMES)}")
    print(f"\n== {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"tests.benchmarks.bench_{name}"], check=True)
