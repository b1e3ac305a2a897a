"""Works through a large request a few operations at a time, so that polling and other clients go on."""

import asyncio
import inspect
import time
from collections.abc import Callable
from functools import cache
from typing import Any, get_type_hints

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from bridge.outputs.opcua import limits
from bridge.outputs.opcua.bounded_decoding import ForwardBuffer, decode
from bridge.outputs.opcua.status import Codes, Fault, operations

SMALL_REQUEST_BYTES = 1024  # such a request is answered in one go
_SLICE = 10
_TURN_SECONDS = 0.002
# Each of these requests ends with a list of operations, and its response with their results.
SLICED = {
    ua.ReadRequest: (ua.ReadValueId, limits.READS),
    ua.BrowseRequest: (ua.BrowseDescription, limits.BROWSES),
    ua.TranslateBrowsePathsToNodeIdsRequest: (ua.BrowsePath, limits.BROWSES),
    ua.CreateMonitoredItemsRequest: (ua.MonitoredItemCreateRequest, limits.ITEMS_PER_CALL),
    ua.ModifyMonitoredItemsRequest: (ua.MonitoredItemModifyRequest, limits.ITEMS_PER_CALL),
}


@cache
def _parameters(kind: type) -> list[tuple[str, Any]]:
    return list(get_type_hints(type(kind().Parameters), localns={"ua": ua}).items())


async def in_slices(kind: type, body: bytes, service: Callable[[Any], Any]) -> tuple[Any, list[bytes]]:
    """The response without its results, and those, encoded."""
    operation, most = SLICED[kind]
    buffer, request = ForwardBuffer(body), kind()
    decode(ua.CloseSecureChannelRequest, buffer)  # the type and the header, which are dealt with
    *fixed, (list_name, _) = _parameters(kind)
    for name, field_type in fixed:
        setattr(request.Parameters, name, decode(field_type, buffer))
    count = len(operations(range(decode(ua.Int32, buffer)), most))
    results: list[bytes] = []
    size, turn_ends = 0, time.monotonic() + _TURN_SECONDS
    while len(results) < count:
        asked = [decode(operation, buffer) for _ in range(min(_SLICE, count - len(results)))]
        setattr(request.Parameters, list_name, asked)
        response = service(request)
        if inspect.iscoroutine(response):
            response = await response
        results += map(struct_to_binary, response.Results)
        size += sum(map(len, results[-len(asked) :]))
        if size > limits.RESPONSE_BYTES:
            raise Fault(Codes.BadResponseTooLarge)
        if time.monotonic() > turn_ends:
            await asyncio.sleep(0)
            turn_ends = time.monotonic() + _TURN_SECONDS
    response.Results = []
    return response, results
