"""The replies to every command but RDD. Settings come out under the names of their parameters."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from adapters.rotronic.fields import Fields
from adapters.rotronic.quantities import BY_PREFIX, Quantity
from bridge.plugin import BadReply, Refused, Unit, Value

EPOCH = datetime.fromisoformat("2000-01-01")  # in whatever zone the instrument's clock shows
MAX_FORMULA = 64
DATA_BINS = range(1, 9)

Layout = dict[str, Callable[[Fields], Value]]

_LAST_OF_STATUS: Layout = {"write_protected": lambda fields: fields.whole(2) == 0}
SHORT_STATUS: Layout = {  # 5.3, HF5 and HP22
    "battery_voltage": Fields.whole,
    "has_display": Fields.flag,
    "output_signal": Fields.whole,
    "outputs_active": lambda fields: fields.whole(255),
    "language": Fields.text,
    "uptime": Fields.whole,
    **_LAST_OF_STATUS,
}
LONG_STATUS: Layout = {  # 5.3, HF8 and HP23
    "clock": Fields.whole,
    "battery_voltage": Fields.whole,
    "supply_voltage": Fields.whole,
    "battery": lambda fields: fields.whole(3),
    "supply": lambda fields: fields.whole(2),
    "battery_charging": Fields.flag,
    "logging": Fields.flag,
    "log_size": Fields.whole,
    **{f"bin{number}_entries": Fields.whole for number in DATA_BINS},
    "uptime": Fields.whole,
    "has_display": Fields.flag,
    "language": Fields.text,
    **_LAST_OF_STATUS,
}
IDENTITY: Layout = {  # 5.1
    "firmware": Fields.firmware,
    "serial_number": Fields.serial_number,
    "description": Fields.text,
}
LOGGER: Layout = {  # 5.8
    "log_switch": lambda fields: fields.whole(1),
    "log_mode": lambda fields: fields.whole(1),
    "log_probes": Fields.whole,
    "log_interval": Fields.whole,
    "log_size": Fields.whole,
}


class Result(NamedTuple):
    prefix: str
    value: float | None
    unit: Unit | None


def record(layout: Layout, fields: Sequence[str]) -> dict[str, Value]:
    reader = Fields(fields)
    values = {name: read(reader) for name, read in layout.items()}
    reader.finish()
    return values


def psychrometrics(fields: Sequence[str]) -> dict[Quantity, Result]:
    """RDP (5.12). Each value is known by its prefix, not by its place."""
    reader = Fields(fields)
    reader.whole(3)  # the kind of probe, which RDD tells too
    results = [Result(reader.prefix(), reader.number(), reader.unit()) for _ in BY_PREFIX]
    reader.finish()
    if {each.prefix.lower() for each in results} != BY_PREFIX.keys():
        raise BadReply("the reply to RDP does not hold each of the ten quantities once")
    return {BY_PREFIX[each.prefix.lower()]: each for each in results}


def custom_results(fields: Sequence[str]) -> list[Result]:
    """RDF (5.11)."""
    reader = Fields(fields)
    results = [Result(reader.text(), reader.number(), reader.unit()) for _ in range(2)]
    reader.finish()
    return results


def acknowledgement(fields: Sequence[str]) -> bool:
    if list(fields) != ["OK"]:
        raise BadReply(f"the instrument answered {';'.join(fields)[:40]!r} instead of OK")
    return True


def formula_verdict(formula: str, fields: Sequence[str]) -> bool:
    """LF1 and LF2 (5.9)."""
    if list(fields) == ["OK"]:
        return True
    reader = Fields(fields)
    position = reader.whole(MAX_FORMULA + 1)
    reader.finish()
    rest = formula[max(position - 1, 0) :]
    raise Refused(
        f"the formula has an error at position {position}, {f'at {rest!r}' if rest else 'its end'};"
        " the previous formula stays in effect"
    )


def clock_seconds(moment: datetime) -> float:
    """What the instrument's clock counts at a moment, in the zone that `moment` is given in (5.7)."""
    return (moment.replace(tzinfo=None) - EPOCH).total_seconds()


def clock_text(seconds: int) -> str:
    return (EPOCH + timedelta(seconds=seconds)).isoformat()
