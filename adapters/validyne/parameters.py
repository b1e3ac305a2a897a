"""What a P56 offers. Each group is the letter of its command."""

from adapters.validyne.codec import FAHRENHEIT, PSI
from bridge.plugin import SERIAL_NUMBER, Action, Argument, Bit, DataType, Health, Parameter, Section

LAST_ADDRESS = 98  # 99 is the broadcast
# Another P56 can take this one's place between two polls, so its identity is read again now and then.
IDENTITY_PERIOD = 15.0


class Options(Section):
    """The P56 has no options."""


def _identity(name: str, description: str) -> Parameter:
    return Parameter(name, DataType.STRING, "C", description, rate=IDENTITY_PERIOD)


PARAMETERS = (
    Parameter("pressure", DataType.FLOAT, "P", "Differential pressure", PSI, unit_varies=True),
    Parameter("temperature", DataType.FLOAT, "T", "Sensor temperature", FAHRENHEIT),
    Parameter(
        "pressure_status",
        DataType.INT,
        "P",
        "The pressure against the range of the model",
        bits=(
            Bit(0, "over_range", "The pressure is above the sensor's range", Health.OFF_SPEC),
            Bit(1, "under_range", "The pressure is below the sensor's range", Health.OFF_SPEC),
        ),
    ),
    _identity(SERIAL_NUMBER, "Serial number"),
    _identity("model", "Model number"),
    _identity("calibration_date", "Date of calibration, as MM-DD-YY"),
    Parameter(
        "full_scale",
        DataType.FLOAT,
        "C",
        "Calibrated full scale",
        PSI,
        unit_varies=True,
        rate=IDENTITY_PERIOD,
    ),
)

ACTIONS = (
    Action("zero", "Take the present pressure as zero. It must be within 10 % of zero."),
    Action("span", "Take the present pressure as full scale. It must be within 10 % of full scale."),
    Action(
        "assign_address",
        "Give the P56 with this serial number an address. Change the site file to match.",
        (
            Argument("serial_number", DataType.STRING, "Six digits"),
            Argument("address", DataType.INT, "The new address", minimum=0, maximum=LAST_ADDRESS),
        ),
        needs_device=False,
    ),
)
