"""What a line can do to a reply."""

import itertools
import random
from collections.abc import Callable
from enum import StrEnum

Pieces = list[tuple[float, bytes]]  # each after a further delay


class Fault(StrEnum):
    DROP = "drop"
    SPLIT = "split"
    LATE = "late"  # and later replies queue behind it
    OVERTAKEN = "overtaken"  # late, while later replies come on time
    DOUBLE = "double"
    ECHO = "echo"  # the request comes back before the reply
    NOISE = "noise"  # junk before the reply
    FLIP = "flip"  # one bit
    TRUNCATE = "truncate"


def junk(chance: random.Random, length: int) -> bytes:
    return chance.randbytes(length)


def _split(reply: bytes, chance: random.Random) -> Pieces:
    cuts = sorted({0, len(reply), *(chance.randrange(len(reply)) for _ in range(3))})
    return [(0.01, reply[start:stop]) for start, stop in itertools.pairwise(cuts)]


def _flip(reply: bytes, chance: random.Random) -> bytes:
    damaged = bytearray(reply)
    damaged[chance.randrange(len(reply))] ^= 1 << chance.randrange(8)
    return bytes(damaged)


# (request, reply, how late, chance) -> what is sent
EFFECTS: dict[Fault, Callable[[bytes, bytes, float, random.Random], Pieces]] = {
    Fault.DROP: lambda request, reply, late, chance: [],
    Fault.SPLIT: lambda request, reply, late, chance: _split(reply, chance),
    Fault.LATE: lambda request, reply, late, chance: [(late, reply)],
    Fault.OVERTAKEN: lambda request, reply, late, chance: [(late, reply)],
    Fault.DOUBLE: lambda request, reply, late, chance: [(0, reply + reply)],
    Fault.ECHO: lambda request, reply, late, chance: [(0, request + reply)],
    Fault.NOISE: lambda request, reply, late, chance: [(0, junk(chance, chance.randint(1, 12)) + reply)],
    Fault.FLIP: lambda request, reply, late, chance: [(0, _flip(reply, chance))],
    Fault.TRUNCATE: lambda request, reply, late, chance: [(0, reply[: chance.randrange(len(reply))])],
}
