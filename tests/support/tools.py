"""What some tests need beyond PyPI. Each skips by name; under TAGBRIDGE_NO_SKIPS a skip is a failure."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
NODE_FOLDER = ROOT / "tests" / "node"


def program(name):
    path = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    return path or pytest.skip(f"needs {name}")


def node_with(package):
    """The path of node, for scripts in NODE_FOLDER that require `package`."""
    if not (NODE_FOLDER / "node_modules" / package).is_dir():
        pytest.skip(f"needs {package} (run `npm install` in tests/node)")
    return program("node")


def shared_file(name):
    """A manual or capture that is not ours to ship."""
    path = ROOT.parent / "shared" / name
    return path if path.exists() else pytest.skip(f"needs ../shared/{name}")
