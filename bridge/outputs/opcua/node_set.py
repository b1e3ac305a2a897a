"""asyncua's copy of the standard node set, corrected and packed.

As objects its nodes take over 40 MB, with the code that makes them, and a client asks for very few.
"""

import importlib.util
import pickle
import zlib
from array import array
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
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
_MOST_OPEN_PAGES = 4

# By a node's number: the node, pickled, and the fields of its links, one after another.
_Page = dict[int, tuple[bytes, list[int]]]


class Link(NamedTuple):
    type: int
    forward: bool
    target: int


class NodeSet:
    def __init__(self, numbers: Iterable[int], pages: dict[int, bytes]) -> None:
        self._numbers = array("i", sorted(numbers))
        self._pages = pages

    def __contains__(self, number: object) -> bool:
        if not isinstance(number, int):
            return False
        place = bisect_left(self._numbers, number)
        return place < len(self._numbers) and self._numbers[place] == number

    def __iter__(self) -> Iterator[int]:
        return iter(self._numbers)

    def node(self, number: int) -> tuple[ua.NodeClass, ua.QualifiedName, Any]:
        """Its class, its browse name and its other attributes."""
        data, _ = self._page_with(number)[number]
        node_class, name, attributes = pickle.loads(data)
        return node_class, ua.QualifiedName(name), attributes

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
        # By the page: a node's number and the fields of one of its links, again and again.
        self._links: defaultdict[int, array[int]] = defaultdict(lambda: array("i"))

    def packed(self) -> NodeSet:
        by_page = groupby(sorted(self._nodes), lambda number: number // _PAGE_SIZE)
        return NodeSet(self._nodes, {index: self._packed_page(index, numbers) for index, numbers in by_page})

    def _packed_page(self, index: int, numbers: Iterable[int]) -> bytes:
        page: _Page = {number: (self._nodes[number], []) for number in numbers}
        fields = self._links[index]
        each_once = dict.fromkeys(zip(fields[::4], fields[1::4], fields[2::4], fields[3::4], strict=True))
        for number, kind, forward, target in each_once:
            if number in page and target in self._nodes:
                _, link_fields = page[number]
                link_fields += kind, forward, target
        return zlib.compress(pickle.dumps(page))

    def add_nodes(self, items: list[ua.AddNodesItem]) -> None:
        for item in items:
            number = item.RequestedNewNodeId.Identifier
            attributes = _corrected(number, item.NodeAttributes)
            self._nodes[number] = pickle.dumps((item.NodeClass, item.BrowseName.Name, attributes))
            self._link(item.ParentNodeId.Identifier, item.ReferenceTypeId.Identifier, number)
            self._link(number, Ids.HasTypeDefinition, item.TypeDefinition.Identifier)

    def add_references(self, items: list[ua.AddReferencesItem]) -> None:
        for item in items:
            ends = item.SourceNodeId.Identifier, item.TargetNodeId.Identifier
            source, target = ends if item.IsForward else reversed(ends)
            self._link(source, item.ReferenceTypeId.Identifier, target)

    def _link(self, source: int, kind: int, target: int) -> None:
        self._links[source // _PAGE_SIZE].extend((source, kind, True, target))
        if kind not in _ONE_WAY:
            self._links[target // _PAGE_SIZE].extend((target, kind, False, source))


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
    return collector.packed()
