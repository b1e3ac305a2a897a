import subprocess
import sys

import pytest

from tests.support.tools import ROOT

LOADED = "print('asyncua.client.client' in sys.modules)"


def printed(*statements):
    code = "; ".join(["import sys", *statements])
    return subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()


def test_asyncua_still_needs_the_workaround():
    assert printed("import asyncua.ua", LOADED) == ["True"]


def test_the_client_is_loaded_only_for_a_program_that_asks_for_it():
    asking = "from asyncua import Client, Node, Server"
    assert printed("import bridge.outputs.opcua.output", LOADED, asking, LOADED) == ["False", "True"]


@pytest.mark.parametrize(
    "statement",
    [
        "from asyncua.client import Client",
        "from asyncua.sync import Client",
        "from asyncua.server.server import Server",
        "from asyncua.common.subscription import Subscription",
        "from asyncua.common import Node, uamethod",
        "from asyncua.crypto.validator import CertificateValidator",
        "import asyncua.tools",
        "import asyncua; asyncua.client.Client, asyncua.common.node.Node, asyncua.__version__",
        "from asyncua import *; Client, Node, Server, uamethod",
    ],
)
def test_a_program_or_an_adapter_can_import_asyncua_as_it_likes(statement):
    assert printed("import bridge.outputs.opcua.output", statement, "print('imported')") == ["imported"]
