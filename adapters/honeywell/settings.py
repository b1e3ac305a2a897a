"""Every setting of both models as a row: its command, its place in the reply, and the values it takes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal

from adapters.honeywell import codec
from bridge.plugin import BadReply, DataType, InvalidValue, Parameter, Rate, Unit, Value, unit

Model = Literal["hpb", "ppt", "ppt2"]
Places = tuple[str, ...]  # a place that the unit's firmware lacks is empty
HPB: tuple[Model, ...] = ("hpb",)
PPT: tuple[Model, ...] = ("ppt",)
PPT2: tuple[Model, ...] = ("ppt2",)
# Only parts of the PPT2's manual could be found, so it has the settings that those describe.
BOTH, TRANSDUCERS, ALL = HPB + PPT, PPT + PPT2, HPB + PPT + PPT2

PERCENT = unit("%")
VOLT = unit("V")
MAX_STRING = 8
STRINGS = ("A", "B", "C", "D")
CORRECTION_STEP = 0.00005  # of X=, Y= and Z=, as a share of full scale
MOST_STEPS, MOST_STEPS_OF_EARLY_PPT = 120, 60


@dataclass(frozen=True)
class Form:
    """How one place of a reply stands for a value. This one is text."""

    type: DataType = DataType.STRING
    minimum: float | None = None
    maximum: float | None = None
    unit: Unit | None = None

    @property
    def names(self) -> Mapping[int, str]:
        return {}

    def decode(self, text: str) -> Value:
        return text

    def encode(self, value: Value) -> str:
        if not re.fullmatch(rf"[ -)+-z]{{1,{MAX_STRING}}}", str(value)):
            raise InvalidValue(f"a string has 1 to {MAX_STRING} ASCII characters from space to z, and no *")
        return str(value)


@dataclass(frozen=True)
class Choice(Form):
    """Letters. A value's number is its position, so choices are only ever added at the end."""

    type: DataType = DataType.INT
    letters: Mapping[str, str] = field(default_factory=dict)

    @property
    def names(self) -> Mapping[int, str]:
        return dict(enumerate(self.letters.values()))

    def decode(self, text: str) -> Value:
        if text not in self.letters:
            raise BadReply(f"{text!r} is none of {', '.join(self.letters)}")
        return list(self.letters).index(text)

    def encode(self, value: Value) -> str:
        return list(self.letters)[int(value)]


@dataclass(frozen=True)
class Switch(Form):
    type: DataType = DataType.BOOL
    on: str = "ON"
    off: str = "OFF"

    def decode(self, text: str) -> Value:
        return text.removesuffix("-") == self.on  # a PPT2 marks a reversed output so

    def encode(self, value: Value) -> str:
        return self.on if value else self.off


@dataclass(frozen=True)
class Numeric(Form):
    exponent: int = 0  # the instrument's number is the value times ten to this

    def decode(self, text: str) -> Value:
        counts, decimals = codec.number(text)
        value = codec.Number(counts, decimals + self.exponent).value
        return int(value) if self.type is DataType.INT else value

    def encode(self, value: Value) -> str:
        """Five significant digits, and never an exponent."""
        return format(Decimal(f"{float(value) * 10**self.exponent + 0.0:.5g}"), "f")


@dataclass(frozen=True)
class Share(Form):
    """1 to 100 %, where 100 is sent as 0. A window that is a set point has no width."""

    def decode(self, text: str) -> Value:
        return 0 if text == "S" else int(text) or 100

    def encode(self, value: Value) -> str:
        return str(int(value) % 100)


@dataclass(frozen=True)
class Setting:
    name: str
    code: str
    description: str
    form: Form
    models: tuple[Model, ...] = BOTH
    place: int = 0
    # What follows the equal sign in a write, if the other places have to go with this one.
    sends: str | None = None
    writable: bool = True

    @property
    def parameter(self) -> Parameter:
        form = self.form
        return Parameter(
            self.name, form.type, self.code, f"{self.description} ({codec.inquiry(self.code)})", form.unit,
            rate=Rate.BACKGROUND, names=form.names, writable=self.writable,
            minimum=form.minimum, maximum=form.maximum,
            integer_limits=(-99_999, 99_999) if form.type is DataType.INT else None,  # five digits
        )  # fmt: skip

    def changed(self, places: Places, value: Value) -> Places:
        return (*places[: self.place], self.form.encode(value), *places[self.place + 1 :])

    def command(self, changed: Places) -> str:
        return f"{self.code}={self.sends.format(*changed) if self.sends else changed[self.place]}"


def choice(**letters: str) -> Choice:
    return Choice(letters=letters)


def whole(minimum: int, maximum: int, in_unit: Unit | None = None) -> Numeric:
    return Numeric(DataType.INT, minimum, maximum, in_unit)


def real(minimum: float, maximum: float) -> Numeric:
    return Numeric(DataType.FLOAT, minimum, maximum)


_UNIT_NAMES = (
    "ATM", "BAR", "CMWC", "FTWC", "INHG", "INWC", "KGCM", "KPA", "MBAR", "MMHG", "MPA", "MWC", "PSI", "USER",
    "LCOM", "PFS", "HPA",
)  # fmt: skip
_MESSAGES = choice(
    M0="none", M1="factory", M2="user", M3="factory_and_user",
    N0="silent", N1="silent_check_power_up", N2="silent_check_reset", N3="silent_check_both",
)  # fmt: skip
_STEPS = whole(-MOST_STEPS, MOST_STEPS)
_STRING = Form(minimum=1, maximum=MAX_STRING)
_SHARE = Share(DataType.INT, 1, 100, PERCENT)
# Named for what P1 and P3 give, and then for what drives the analog output.
_ROUTING = choice(
    A="none_pressure", B="both_pressure", C="binary_hold", D="both_hold", F="binary_pressure",
    G="binary_host", M="ascii_hold", N="none_host", O="dac_hold", R="both_host", S="dac_pressure",
    T="ascii_dac_hold", U="ascii_dac_pressure", V="both_off",
)  # fmt: skip
ROUTES_ASCII, ROUTES_BINARY, ROUTES_HOST = "BDMRTUV", "BCDFGRV", "GNR"

# fmt: off
SETTINGS = (
    Setting("display_unit", "DU", "Unit of the instrument's readings",
            choice(**{name: name.lower() for name in _UNIT_NAMES}), ALL),
    Setting("user_multiplier", "U", "The display unit `user` is psi times this", real(0.001, 999.99), ALL),
    Setting("custom_full_scale", "F", "Reduced full scale in the display unit of the time; 0 for none",
            real(0, 99999)),
    Setting("slope", "X", "Slope correction, in steps of 0.005 %", _STEPS),
    Setting("negative_slope", "Y", "Slope correction below zero, in steps of 0.005 %", _STEPS, PPT),
    Setting("offset", "Z", "Offset, in steps of 0.005 % of full scale", _STEPS),
    Setting("tare.enabled", "TC", "The tare is subtracted", Switch(), TRANSDUCERS),
    Setting("tare.fraction", "T", "Tare, as a fraction of full scale", real(-0.02, 1.02), TRANSDUCERS),

    Setting("integration.mode", "I", "The count is readings a second, or tenths of a second a reading",
            choice(R="rate", M="period"), sends="{0}{1}"),
    Setting("integration.mode", "I", "The count is readings a second, or the length of a reading",
            choice(R="rate", M="period"), PPT2, sends="{0}{1}"),
    Setting("integration.count", "I", "Rate or period of readings", whole(1, 120), place=1, sends="{0}{1}"),
    Setting("integration.count", "I", "Rate or period of readings", whole(1, 1000), PPT2, 1, "{0}{1}"),
    Setting("idle_count", "IC", "Integration periods skipped between readings", whole(0, 255), ALL),
    Setting("repeat_skip", "RR", "Hundreds of equal readings skipped under OP=U", whole(0, 10)),
    Setting("speed_shift.double", "S2", "Change that doubles the rate, in 0.01 % of full scale",
            whole(0, 15)),
    Setting("speed_shift.fast", "S5", "Change that gives a reading every 50 ms, in 0.01 % of full scale",
            whole(0, 15)),
    Setting("deadband.width", "DS", "Deadband, in steps of 0.005 % of full scale", whole(0, 60)),
    Setting("deadband.style", "DS", "How the deadband follows the pressure", choice(S="spread", C="centered"),
            HPB, 1, "{1}{2}"),
    Setting("deadband.multiplier", "DS", "Widens the deadband", choice(**{"0": "x1", "1": "x10"}),
            HPB, 2, "{1}{2}"),
    Setting("deadband.stability", "DS", "Steadies the reading and slows it", whole(0, 4), PPT, 2, "{0}S{2}"),

    Setting("output.readings", "OP", "What streams and group reads send", choice(A="all", U="changes")),
    Setting("output.checksum", "OP", "Of binary readings", choice(N="none", C="checksum"), place=1),
    Setting("output.form", "OP", "Form of readings",
            choice(E="extended", S="signed", F="fixed_sign", R="bare"), place=2),
    Setting("watchdog", "OP", "Resets a unit that stops for 50 ms", choice(X="off", W="on"), place=3),

    Setting("power_up.stream", "MO", "What the unit sends unasked after power-up",
            choice(X2="none", P2="pressure_ascii", P4="pressure_binary", T2="celsius", T4="fahrenheit")),
    Setting("power_up.message", "MO", "Message and EEPROM check at power-up and reset", _MESSAGES, place=1),

    Setting("bus.on_parity_error", "DO", "What becomes of a command with a parity error",
            choice(E="execute", R="reject")),
    Setting("bus.ring_size", "DO", "Units on the ring, in tens rounded up; 0 for one", whole(0, 9), place=1),
    Setting("bus.noise_protection", "DO", "Noise does not stop a binary stream", choice(N="off", P="on"),
            place=2),
    Setting("bus.protocol", "TO", "Kind of bus", choice(R="ring", M="multidrop")),
    Setting("bus.turnaround", "TO", "Least delay of a reply on RS-485, in steps of up to 1 ms",
            whole(0, 3), place=1),
    Setting("bus.synchronization", "TO", "RS-485: allows a stream, or says what SI does",
            choice(C="continuous", A="keep", S="clear", H="hold"), place=2),
    Setting("bus.group_replies", "TO", "RS-485: when a unit answers a group read",
            choice(N="in_turn", P="prompted"), place=3),
    Setting("bus.parity", "BP", "Parity", choice(N="none", E="even", O="odd"), HPB, writable=False),
    Setting("bus.group", "ID", "Group address", whole(90, 98), ALL, writable=False),
    Setting("bus.sub_address", "ID", "RS-485: turn within the group", whole(0, 89), HPB, 1, writable=False),

    Setting("analog.routing", "DA", "Which digital readings there are, and what drives the output",
            _ROUTING, TRANSDUCERS),
    Setting("analog.custom", "AN", "The levels and the window apply", Switch(), PPT),
    Setting("analog.scale", "AN", "Whether the levels and the window apply, and the output's direction",
            choice(OFF="factory", ON="custom", **{"OFF-": "factory_reversed", "ON-": "custom_reversed"}),
            PPT2),
    Setting("analog.high", "H", "Highest output, as a share of 5 V", _SHARE, PPT),
    Setting("analog.low", "L", "Lowest output, as a share of 5 V", whole(0, 99, PERCENT), PPT),
    Setting("analog.window_offset", "O", "Start of the window, or the set point", whole(0, 99, PERCENT), PPT),
    Setting("analog.window_width", "W", "Width of the window; 0 while it is a set point", _SHARE, PPT),
    Setting("analog.set_point", "W", "The output switches at the window's offset",
            Switch(on="S", off="0"), PPT),
    Setting("analog_output", "N", "Analog output; can be written while the host drives it",
            Numeric(DataType.FLOAT, 0, 5, VOLT, exponent=3), PPT),

    *(Setting(f"string_{code.lower()}", code, "The user's text, stored at once", _STRING)
      for code in STRINGS),
    *(Setting(f"string_{code.lower()}", code, "The user's text", _STRING, PPT2) for code in STRINGS),
    Setting("production_date", "P", "Date of manufacture, as MM/DD/YY", Form(), ALL, writable=False),
    Setting("version", "V", "Software version", Form(), ALL, writable=False),
    Setting("range", "M", "The factory's range, as the unit gives it", Form(), ALL, writable=False),
)
# fmt: on

_WHOLE = r"([+-]? *[0-9]{1,3})"
# The places of each reply. Any other reply is one place, which its form checks.
_LAYOUTS = {
    "DU": f"({'|'.join(_UNIT_NAMES)})",
    "I": r"([RM])((?!0+$)[0-9]{1,4})",
    "DS": r"([0-9]{1,2})([CS])([0-9])",
    "OP": r"([AU])([NC])([EFRS])([XW])",
    "MO": r"([XPT][24])([MN][0-3])",
    "DO": r"([ER])([0-9])([NP]?)",
    "TO": r"([RM])([0-3])([CASH])([NP]?)",
    "ID": r"(9[0-8])([0-9]{2}|)",
    "DA": r"([A-DFGMNORSTUV])",
    "W": r"([0-9]{1,3}|S)",
    "H": r"([0-9]{1,3})",
    "S": r"([0-9A-Z]{8})",
    "CK": r"(OK|ERR[123])",
    "AN": r"((?:ON|OFF)-?)",
    "TC": r"(ON|OFF)",
    **dict.fromkeys(("X", "Y", "Z", "L", "O", "IC", "RR", "S2", "S5"), _WHOLE),
    **dict.fromkeys("UFTN", r"([+-]? *(?:[0-9]{1,6}\.?[0-9]{0,8}|\.[0-9]{1,8}))"),
}


def settings_of(model: Model) -> dict[str, Setting]:
    return {setting.name: setting for setting in SETTINGS if model in setting.models}


def places(code: str, text: str) -> Places:
    if code in STRINGS:
        return (text.rstrip(" "),)  # a PPT pads it to eight characters
    if match := re.fullmatch(_LAYOUTS.get(code, "(.{1,32})"), text.strip()):
        return tuple(place or "0" if code == "ID" else place for place in match.groups())
    raise BadReply(f"{text[:40]!r} is no reply to {codec.inquiry(code)}")
