"""asyncua's copy of the standard node set, corrected and packed.

As objects its nodes take over 40 MB, with the code that makes them, and a client asks for very few.
"""

import importlib.util
import pickle
import zlib
from array import array
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from importlib.machinery import PathFinder
from itertools import count, groupby
from pathlib import Path
from typing import Any, NamedTuple

import asyncua
from asyncua import ua

from bridge.outputs.opcua.node import METHODS_FOR_ALL, METHODS_FOR_OPERATORS, READ, Ids

_FOLDER = Path(asyncua.__file__).parent / "server" / "standard_address_space"
_ONE_WAY = (Ids.HasTypeDefinition, Ids.HasModellingRule)
# asyncua calls every reference type and variable type abstract. These are the ones that are.
_ABSTRACT = (
    "References NonHierarchicalReferences HierarchicalReferences HasChild Aggregates BaseVariableType "
    "ServerVendorCapabilityType VectorType CartesianCoordinatesType OrientationType FrameType BitFieldType "
    "DiscreteItemType ArrayItemType"
)
_LONGEST_BYTE_STRING = 1024  # longer ones are the type dictionaries that OPC UA 1.04 deprecated
_PAGE_SIZE = 64  # node numbers that are packed together
_MOST_OPEN_PAGES = 8

# By a node's number: the node, pickled, and the fields of its links, one after another.
_Page = dict[int, tuple[bytes, list[int]]]


class Link(NamedTuple):
    type: int
    forward: bool
    target: int


class NodeSet:
    def __init__(self, pages: dict[int, bytes]) -> None:
        self._pages = pages

    def __contains__(self, number: object) -> bool:
        return isinstance(number, int) and number in self._page_with(number)

    def __iter__(self) -> Iterator[int]:
        return (number for packed in self._pages.values() for number in _opened(packed))

    def node(self, number: int) -> tuple[ua.NodeClass, ua.QualifiedName, Any]:
        """Its class, its browse name and its other attributes."""
        data, _ = self._page_with(number)[number]
        node_class, name, attributes = pickle.loads(data)
        return node_class, ua.QualifiedName(name), _corrected(number, attributes)

    def links(self, number: int) -> list[Link]:
        _, fields = self._page_with(number).get(number, (b"", []))
        return list(map(Link, fields[::3], map(bool, fields[1::3]), fields[2::3]))

    def _page_with(self, number: int) -> _Page:
        packed = self._pages.get(number // _PAGE_SIZE)
        return _opened(packed) if packed else {}


@lru_cache(_MOST_OPEN_PAGES)
def _opened(packed: bytes) -> _Page:
    page: _Page = pickle.loads(zlib.decompress(packed))
    return page


class _Collector:
    """It stands in for asyncua's node management, whose checks take over a second."""

    def __init__(self) -> None:
        self._nodes: dict[int, bytes] = {}
        self._links: dict[int, array[int]] = {}

    def pages(self) -> Iterator[tuple[int, bytes]]:
        for index, numbers in groupby(sorted(self._nodes), lambda number: number // _PAGE_SIZE):
            page: _Page = {number: (self._nodes[number], self._link_fields(number)) for number in numbers}
            yield index, zlib.compress(pickle.dumps(page))

    def _link_fields(self, number: int) -> list[int]:
        """Each link once, and only those to nodes that are there."""
        fields = self._links.get(number, array("i"))
        links = dict.fromkeys(map(Link, fields[::3], map(bool, fields[1::3]), fields[2::3]))
        return [field for link in links if link.target in self._nodes for field in link]

    def add_nodes(self, items: list[ua.AddNodesItem]) -> None:
        for item in items:
            number = item.RequestedNewNodeId.Identifier
            self._nodes[number] = pickle.dumps((item.NodeClass, item.BrowseName.Name, item.NodeAttributes))
            self._link(item.ParentNodeId.Identifier, item.ReferenceTypeId.Identifier, number)
            self._link(number, Ids.HasTypeDefinition, item.TypeDefinition.Identifier)

    def add_references(self, items: list[ua.AddReferencesItem]) -> None:
        for item in items:
            ends = item.SourceNodeId.Identifier, item.TargetNodeId.Identifier
            source, target = ends if item.IsForward else reversed(ends)
            self._link(source, item.ReferenceTypeId.Identifier, target)

    def _link(self, source: int, kind: int, target: int) -> None:
        self._links.setdefault(source, array("i")).extend((kind, True, target))
        if kind not in _ONE_WAY:
            self._links.setdefault(target, array("i")).extend((kind, False, source))


def _corrected(number: int, attributes: Any) -> Any:
    if isinstance(attributes, ua.VariableAttributes):
        attributes.AccessLevel = READ
        value = getattr(attributes.Value, "Value", None)
        if isinstance(value, bytes) and len(value) > _LONGEST_BYTE_STRING:
            attributes.Value = ua.Variant()
    elif isinstance(attributes, ua.MethodAttributes):
        attributes.Executable = number in METHODS_FOR_ALL + METHODS_FOR_OPERATORS
    elif isinstance(attributes, ua.ReferenceTypeAttributes | ua.VariableTypeAttributes):
        attributes.IsAbstract = attributes.DisplayName.Text in _ABSTRACT.split()
    if isinstance(attributes, ua.ReferenceTypeAttributes):  # it also calls them all symmetric
        attributes.Symmetric = not attributes.InverseName.Text
    return attributes


def _parts() -> Iterator[Callable[[_Collector], None]]:
    """One module at a time. Importing their package would load them all, and for good."""
    for number in count(1):
        spec = PathFinder.find_spec(f"standard_address_space_services_{number}", [str(_FOLDER)])
        if not spec or not spec.loader:
            return
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        yield vars(module).pop(f"create_standard_address_space_Services_{number}")


@cache
def node_set() -> NodeSet:
    collector = _Collector()
    for add_to in _parts():
        add_to(collector)
    return NodeSet(dict(collector.pages()))
