"""Long answers are built in pieces, so that polls and the other outputs run in between."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from itertools import islice
from typing import TypeVar

T = TypeVar("T")


async def in_pieces(items: Iterable[T], size: int) -> AsyncIterator[list[T]]:
    remaining = iter(items)
    while piece := list(islice(remaining, size)):
        yield piece
        await asyncio.sleep(0)
