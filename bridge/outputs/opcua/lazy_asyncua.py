"""Importing any part of asyncua loads its client, server and XML tools, which take 4 MB and are not used."""

import importlib.util
import sys

# The names that each package's `__init__.py` imports, and the modules that define them.
_HOMES = {
    "asyncua": {"Node": ".common", "uamethod": ".common", "Client": ".client", "Server": ".server"},
    "asyncua.common": {"Node": ".node", "uamethod": ".methods"},
    "asyncua.client": {"Client": ".client"},
}


def import_asyncua_lazily() -> None:
    """Its parts load when they are asked for, so an adapter or a program can still use all of it."""
    for name in _HOMES:
        if name not in sys.modules:
            _add_empty_package(name)


def _add_empty_package(name: str) -> None:
    spec = importlib.util.find_spec(name)
    assert spec and spec.loader
    package, loader = importlib.util.module_from_spec(spec), spec.loader

    def missing_name(wanted: str) -> object:
        if home := _HOMES[name].get(wanted):
            return getattr(importlib.import_module(home, name), wanted)
        if wanted.isidentifier() and importlib.util.find_spec(f"{name}.{wanted}"):
            return importlib.import_module(f"{name}.{wanted}")
        del vars(package)["__getattr__"]
        loader.exec_module(package)
        return getattr(package, wanted)

    vars(package)["__getattr__"] = missing_name
    sys.modules[name] = package
    parent, _, child = name.rpartition(".")
    if parent:
        setattr(sys.modules[parent], child, package)
