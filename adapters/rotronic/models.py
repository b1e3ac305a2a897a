"""How the five models differ, and the adapter's options."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import field_validator

from adapters.rotronic import blocks
from bridge.plugin import Section

HF52, HF53 = 52, 53  # instrument types: the first lacks REN, and RDP is documented for the second alone


@dataclass(frozen=True)
class Model:
    name: str
    id: str
    types: range  # as the instrument block gives them
    inputs: int
    commands: frozenset[str]
    relays: int = 0
    has_battery: bool = False
    has_rs485: bool = False
    reply_time: float = 0.3

    @property
    def mapping(self) -> str:
        return f"rotronic-{self.name.lower()}"

    @property
    def is_bare_probe(self) -> bool:
        return self.id == "F"

    def measurement(self, fields: Sequence[str]) -> blocks.Measurement:
        return blocks.bare_probe(fields) if self.is_bare_probe else blocks.measurement(fields, self.inputs)


_COMMON = frozenset({"RDD", "RDS", "REN"})
_LOGGER = _COMMON | {"STA", "TID", "LGC"}
MODELS = {
    "hc2": Model("HC2", "F", range(256), 1, frozenset({"RDD"}), has_rs485=True, reply_time=0.5),
    "hf5": Model("HF5", "H", range(50, 60), 1, _COMMON | {"SRC", "RDP"}, has_rs485=True),
    "hf8": Model("HF8", "H", range(80, 90), 2, _LOGGER | {"SRC"}, blocks.MAX_RELAYS, has_rs485=True),
    "hp22": Model("HP22", "P", range(22, 23), 1, _COMMON, has_battery=True),
    "hp23": Model("HP23", "P", range(23, 24), 2, _LOGGER | {"LF1", "LF2", "LFD", "RDF"}, has_battery=True),
}
MAX_INPUTS = 2


def identify(id_: str, fields: Sequence[str]) -> tuple[Model | None, blocks.Measurement]:
    """The model that sent this reply to RDD, if its type is a known one, and what it measures."""
    bare = MODELS["hc2"]
    found = bare.measurement(fields) if id_ == bare.id else blocks.measurement(fields, MAX_INPUTS)
    matching = (each for each in MODELS.values() if each.id == id_ and found.instrument.type in each.types)
    return next(matching, None), found


class Options(Section):
    model: Literal["hc2", "hf5", "hf8", "hp22", "hp23"] = "hf5"
    """The shipped mappings set it."""
    slave: bool | None = None
    """True for an instrument on the RS-485 bus behind a master. Left out, both ways are tried."""
    pause: Literal["line", "instrument"] = "line"
    """Who keeps silent for 2.5 s after a request that went unanswered."""
    time_zone: str = "UTC"
    """The zone that the instrument's clock shows, such as Europe/Zurich."""
    psychrometrics: bool | None = None
    """Whether an HF5 is asked for all ten psychrometric values. Left out, only an HF53 is."""

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is no time zone; write one such as UTC or Europe/Zurich") from None
        return name
