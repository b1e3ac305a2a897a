"""What a device's status bytes mean for its measurements."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from adapters.hart.codec import Frame, Status, Variable
from adapters.hart.declarations import Dynamic
from adapters.hart.responses import UPDATE_FAILURE
from adapters.hart.units import NOT_USED, unit_of
from bridge.plugin import Quality, Reading, Unit, Value, bad, custom_unit, worst

Values = dict[str, Value | Reading]

# Of the extended status.
FAILURE, OUT_OF_SPECIFICATION, FUNCTION_CHECK = 0x08, 0x10, 0x20
SIMULATION = 0x01  # of standardized status 0
TROUBLE = ~(Status.COLD_START | Status.CONFIGURATION_CHANGED)
OFF_THE_SIGNAL = Status.MALFUNCTION | Status.CURRENT_FIXED | Status.CURRENT_SATURATED

# A variable's status: the top two bits say how good it is, the next two whether it is at a limit.
_PROCESS = (Quality.SENSOR_FAILURE, Quality.INACCURATE, Quality.SUBSTITUTED, Quality.GOOD)
_AT_A_LIMIT = (1, 2)


def of_variable_status(status: int | None) -> Quality:
    if status is None:
        return Quality.GOOD
    quality = _PROCESS[status >> 6]
    if quality in (Quality.GOOD, Quality.INACCURATE) and status >> 4 & 3 in _AT_A_LIMIT:
        return Quality.OUT_OF_RANGE
    return quality


def of_reply(reply: Frame) -> Quality:
    return Quality.STALE if reply.code == UPDATE_FAILURE else Quality.GOOD


def measured(variable: Variable, quality: Quality, own_units: dict[int, str], has_kind: bool) -> Reading:
    if variable.unit_code == NOT_USED:
        return bad(worst(quality, Quality.CONFIGURATION))
    # To the bridge, a reading with no unit is in its parameter's unit, if that has one.
    unit = unit_of(variable.unit_code, own_units) or (custom_unit("no unit") if has_kind else None)
    return number(variable.value, quality, unit)


def number(value: float, quality: Quality, unit: Unit | None = None) -> Reading:
    if math.isnan(value):
        quality = worst(quality, Quality.SENSOR_FAILURE)
    return Reading(None if quality.is_bad else value, unit, quality)


@dataclass
class Condition:
    """All that a device has last said of itself."""

    status: Status = field(default_factory=lambda: Status(0))
    extended: int = 0
    standardized: int = 0
    variables: dict[str, int] = field(default_factory=dict)  # the status of each dynamic variable
    limited: frozenset[str] = frozenset()  # those that NON_PV_OUT_OF_LIMITS can mean
    is_parked: bool = False  # the loop current is switched off, as on a multidrop loop
    can_test_loop: bool = False  # the device has said that it is not
    lacks_details: bool = False  # the device has more status, which could not be read
    unknown: set[str] = field(default_factory=set)  # the variables whose status could not be read
    _usual: dict[str, int] = field(default_factory=dict)  # their statuses while no flag needed explaining

    @property
    def shown_status(self) -> Status:
        return self.status & ~Status.CURRENT_FIXED if self.is_parked else self.status

    @property
    def shows_trouble(self) -> bool:
        return bool(self.shown_status & TROUBLE)

    @property
    def is_simulated(self) -> bool:
        return bool(self.standardized & SIMULATION)

    def note_variables(self, statuses: Mapping[Dynamic, int | None], asked: Iterable[str]) -> None:
        given: dict[str, int] = {name: each for name, each in statuses.items() if each is not None}
        missing = set(asked) - given.keys()
        kept = {
            name: each for name, each in self.variables.items() if self.shows_trouble or name not in missing
        }
        self.variables, self.unknown = kept | given, (self.unknown | missing) - given.keys()
        if not (self.extended & OUT_OF_SPECIFICATION or self.status & Status.NON_PV_OUT_OF_LIMITS):
            self._usual |= given

    def of_device(self) -> Quality:
        """Of a measurement that is no dynamic variable, which none of those can clear."""
        return worst(
            self._of_all(), Quality.INACCURATE if self.extended & OUT_OF_SPECIFICATION else Quality.GOOD
        )

    def of_variable(self, name: str) -> Quality:
        if name == "pv":
            beyond = bool(self.status & Status.PV_OUT_OF_LIMITS)
        else:
            suspect = name in self.limited and not self._is_explained_by(self.limited)
            beyond = suspect and bool(self.status & Status.NON_PV_OUT_OF_LIMITS)
        return worst(
            self._of_all() if self._is_explained_by(self.variables) else self.of_device(),
            of_variable_status(self.variables.get(name)),
            Quality.OUT_OF_RANGE if beyond else Quality.GOOD,
            Quality.UNVERIFIED if name in self.unknown and self.shows_trouble else Quality.GOOD,
        )

    def of_loop_current(self) -> Quality:
        if self.status & Status.CURRENT_FIXED:
            return worst(self._of_all(), Quality.SUBSTITUTED)
        saturated = self.status & Status.CURRENT_SATURATED
        return worst(self.of_variable("pv"), Quality.OUT_OF_RANGE if saturated else Quality.GOOD)

    def _of_all(self) -> Quality:
        if self.status & Status.MALFUNCTION or self.extended & FAILURE:
            return Quality.DEVICE_FAILURE
        # A loop test is a function check that leaves the measurements true. A parked current is none.
        is_loop_test = self.status & Status.CURRENT_FIXED and self.can_test_loop
        if (self.extended & FUNCTION_CHECK and not is_loop_test) or self.is_simulated:
            return Quality.SUBSTITUTED
        return Quality.UNVERIFIED if self.lacks_details else Quality.GOOD

    def _is_explained_by(self, names: Iterable[str]) -> bool:
        """Whether a variable's own status owns up to a flag of the whole device, which clears the others."""
        return any(self._explains(name) for name in names if name in self.variables)

    def _explains(self, name: str) -> bool:
        """One that is fixed does not, nor one that was the same before the flag came."""
        status = self.variables[name]
        quality = of_variable_status(status)
        if quality in (Quality.GOOD, Quality.SUBSTITUTED):
            return False
        if name in self._usual:
            return quality is not of_variable_status(self._usual[name])
        return not quality.is_bad or status >> 4 & 3 in _AT_A_LIMIT
