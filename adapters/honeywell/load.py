"""How much of a line a stream takes, and which settings would leave no way to reach the unit."""

from collections.abc import Mapping
from dataclasses import dataclass

from adapters.honeywell.settings import Model, Places

RATE_CODES = ("I", "IC", "S2", "S5", "OP")
# A unit that lacks one of these behaves as if it had the factory's value.
FACTORY_RATES: dict[str, Places] = {"IC": ("0",), "S2": ("0",), "S5": ("0",), "OP": tuple("ANEX")}
# The seconds that one count of I=M stands for. The PPT2's is an assumption, on the side of a fuller line.
PERIOD_STEP: dict[Model, float] = {"hpb": 0.1, "ppt": 0.1, "ppt2": 0.01}
# Table 7.2, with the carriage return.
ASCII_LENGTH, BARE_LENGTH, BINARY_LENGTH, TEMPERATURE_LENGTH = 14, 9, 6, 12
# The rest is for temperature, status and the check of the unit. On two wires the commands need room as well.
RING_SHARE, MULTIDROP_SHARE = 0.9, 0.8
FAST_SHIFT_RATE = 20


def integration_time(model: Model, integration: Places) -> float:
    form, count = integration
    return 1 / int(count) if form == "R" else int(count) * PERIOD_STEP[model]


@dataclass(frozen=True)
class Load:
    interval: float  # between readings while the pressure is steady
    rate: float  # readings a second, at most
    length: int

    @property
    def characters(self) -> float:
        return self.rate * self.length


def load_of(model: Model, command: str, settings: Mapping[str, Places]) -> Load:
    """Of the stream that `command` starts, by the unit's replies to RATE_CODES."""
    settings = {**FACTORY_RATES, **settings}
    interval = integration_time(model, settings["I"])
    rate = 1 / interval
    if settings["I"][0] == "M":  # the other three do nothing under I=R
        idle, double, fast = (int(settings[code][0].replace(" ", "")) for code in ("IC", "S2", "S5"))
        interval *= 1 + max(idle, 0)
        rate = FAST_SHIFT_RATE if fast else 2 * rate if double else 1 / interval
    mode = settings["OP"]
    lengths = {
        "P2": BARE_LENGTH if "R" in mode else ASCII_LENGTH,
        "P4": BINARY_LENGTH + 1 if "C" in mode else BINARY_LENGTH,
    }
    return Load(interval, rate, lengths.get(command, TEMPERATURE_LENGTH))


def misfit(load: Load, others: float, baud: int, multidrop: bool, alone: bool) -> str | None:
    """Why the stream cannot run beside `others` characters a second, or None if it can."""
    if multidrop and not alone:
        return "a stream needs an RS-485 line to itself, and this port has other devices"
    room = baud / 10 * (MULTIDROP_SHARE if multidrop else RING_SHARE) - others
    if load.characters > room:
        beside = " beside the other streams" if others else ""
        return (
            f"{load.rate:g} readings a second of {load.length} characters do not fit {baud} baud, which has "
            f"room for {max(room, 0) // load.length:g}{beside}; lower the rate, raise the baud rate, "
            "or use the binary format"
        )
    return None
