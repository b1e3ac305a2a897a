"""Things that an instrument can be told to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bridge.model.units import Unit
from bridge.model.values import DataType, Value


@dataclass(frozen=True)
class Argument:
    """An argument or a result of an action."""

    name: str
    type: DataType
    description: str = ""
    unit: Unit | None = None
    minimum: float | None = None
    maximum: float | None = None
    names: Mapping[int, str] = field(default_factory=dict)
    default: Value | None = None  # None: the caller must give it
    secret: bool = False  # never shown in a log, an error or the audit log


@dataclass(frozen=True)
class Action:
    name: str
    description: str
    arguments: tuple[Argument, ...] = ()
    results: tuple[Argument, ...] = ()
    needs_device: bool = True  # False if it runs while the device is silent, as assigning its address must
    time_limit: float = 60.0  # seconds, after which the driver counts as hung
