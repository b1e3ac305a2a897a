"""Importing any part of asyncua loads its client, server and XML tools, which take 4 MB and are not used."""

import importlib.util
import sys


def defer_package_code(name: str) -> None:
    """Its modules can then be imported alone. Its `__init__.py` runs if one of its own names is asked for."""
    if name in sys.modules:
        return
    spec = importlib.util.find_spec(name)
    assert spec and spec.loader
    package, loader = importlib.util.module_from_spec(spec), spec.loader

    def missing_name(wanted: str) -> object:
        if importlib.util.find_spec(f"{name}.{wanted}"):
            raise AttributeError(wanted)  # it is a module, which Python goes on to import
        del vars(package)["__getattr__"]
        loader.exec_module(package)
        return getattr(package, wanted)

    vars(package)["__getattr__"] = missing_name
    sys.modules[name] = package
    parent, _, child = name.rpartition(".")
    if parent:
        setattr(sys.modules[parent], child, package)
