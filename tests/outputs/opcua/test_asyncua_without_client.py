import subprocess
import sys

from tests.support.tools import ROOT

LOADED = "print('asyncua.client' in sys.modules)"


def printed(*statements):
    code = "; ".join(["import sys", *statements])
    return subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()


def test_asyncua_still_needs_the_workaround():
    assert printed("import asyncua.ua", LOADED) == ["True"]


def test_the_client_is_loaded_only_for_a_program_that_asks_for_it():
    asking = "from asyncua import Client, Node, Server"
    assert printed("import bridge.outputs.opcua.output", LOADED, asking, LOADED) == ["False", "True"]
