"""Works around three ways in which a few bytes make asyncua's decoder take minutes or gigabytes.

A negative length moves its buffer backwards, an array of nulls takes no bytes for each element, and the
dimensions of a matrix are padded out to a million elements.
"""

import struct
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

_LARGEST_MATRIX = 16  # no node or argument of ours takes one
_unpack_array = ua_binary.unpack_uatype_array
# The decoder does not wrap what malformed bytes make it raise.
_MALFORMED = (ua.UaError, ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)


class Undecodable(Exception):
    pass


class ForwardBuffer(Buffer):  # type: ignore[misc]
    def read(self, size: int) -> bytes:
        if size < 0:
            raise ua.UaError("a length is negative")
        return bytes(super().read(size))

    def copy(self, size: int = -1) -> Buffer:
        return ForwardBuffer(self._data, self._cur_pos, size if 0 <= size < self._size else self._size)


def _unpack_array_of_something(vtype: ua.VariantType, data: Any) -> Any:
    if vtype is ua.VariantType.Null:
        raise ua.UaError("an array has no type")
    return _unpack_array(vtype, data)


def decode(kind: type, data: bytes | ForwardBuffer) -> Any:
    """The structure or node id that `data` begins with."""
    usual = ua_binary.unpack_uatype_array, ua_binary.MAX_RESHAPE_ELEMENTS
    ua_binary.unpack_uatype_array = _unpack_array_of_something
    ua_binary.MAX_RESHAPE_ELEMENTS = _LARGEST_MATRIX
    try:
        return ua_binary.from_binary(kind, data if isinstance(data, ForwardBuffer) else ForwardBuffer(data))
    except (*_MALFORMED, struct.error) as error:
        raise Undecodable(f"a {kind.__name__} is malformed") from error
    finally:
        ua_binary.unpack_uatype_array, ua_binary.MAX_RESHAPE_ELEMENTS = usual
