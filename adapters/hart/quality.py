"""What a device's status bytes mean for its measurements."""

from dataclasses import dataclass, field

from adapters.hart.codec import Status
from bridge.plugin import Quality, worst

# Of the extended status.
FAILURE, OUT_OF_SPECIFICATION, FUNCTION_CHECK = 0x08, 0x10, 0x20
SIMULATION = 0x01  # of standardized status 0
TROUBLE = ~(Status.COLD_START | Status.CONFIGURATION_CHANGED)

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


@dataclass
class Condition:
    """All that a device has last said of itself."""

    status: Status = field(default_factory=lambda: Status(0))
    extended: int = 0
    standardized: int = 0
    variables: dict[str, int] = field(default_factory=dict)  # the status of each dynamic variable
    limited: frozenset[str] = frozenset()  # those that NON_PV_OUT_OF_LIMITS can mean

    def of_device(self) -> Quality:
        if self.status & Status.MALFUNCTION or self.extended & FAILURE:
            return Quality.DEVICE_FAILURE
        # A fixed loop current is a function check that leaves the measurements true.
        checking = self.extended & FUNCTION_CHECK and not self.status & Status.CURRENT_FIXED
        if checking or self.standardized & SIMULATION:
            return Quality.SUBSTITUTED
        if self.extended & OUT_OF_SPECIFICATION and not self._blamed(frozenset(self.variables)):
            return Quality.INACCURATE
        return Quality.GOOD

    def of_variable(self, name: str) -> Quality:
        if name == "pv":
            beyond = bool(self.status & Status.PV_OUT_OF_LIMITS)
        else:
            suspect = name in self.limited and not self._blamed(self.limited)
            beyond = suspect and bool(self.status & Status.NON_PV_OUT_OF_LIMITS)
        own = of_variable_status(self.variables.get(name))
        return worst(self.of_device(), own, Quality.OUT_OF_RANGE if beyond else Quality.GOOD)

    def of_loop_current(self) -> Quality:
        if self.status & Status.CURRENT_FIXED:
            return worst(self.of_device(), Quality.SUBSTITUTED)
        saturated = self.status & Status.CURRENT_SATURATED
        return worst(self.of_variable("pv"), Quality.OUT_OF_RANGE if saturated else Quality.GOOD)

    def _blamed(self, names: frozenset[str]) -> bool:
        """Whether a variable's own status owns up to a flag of the whole device, which clears the others."""
        return any(of_variable_status(self.variables.get(name)) is not Quality.GOOD for name in names)
