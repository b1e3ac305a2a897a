"""Every unit, with its exact factor. Symbols and codes are published, so rows are only ever added."""

from fractions import Fraction
from typing import NamedTuple

F = Fraction


class Row(NamedTuple):
    code: int  # for the Modbus unit register
    symbol: str
    factor: Fraction | int  # base = value * factor + offset
    unece: str = ""  # UNECE Recommendation 20, for OPC UA
    aliases: str = ""  # beyond the spellings that `units.unit` folds together
    offset: Fraction | int = 0


GRAVITY = F("9.80665")
INCH = F("0.0254")
FOOT = 12 * INCH
POUND = F("0.45359237")
GALLON = 231 * INCH**3
IMPERIAL_GALLON = F("0.00454609")
BARREL = 42 * GALLON
LITRE = F(1, 1000)
BTU = F("1055.05585262")
# Pascal for each metre of a column: its density in kg/m³ under standard gravity.
MERCURY = F("13595.1") * GRAVITY
WATER_4C = F("999.972") * GRAVITY
WATER_60F = F("999.001") * GRAVITY
WATER_68F = F("998.2067") * GRAVITY

KINDS: dict[str, tuple[Row, ...]] = {
    "pressure": (
        Row(101, "Pa", 1, "PAL", "pascal"),
        Row(102, "hPa", 100, "A97"),
        Row(103, "kPa", 1000, "KPA"),
        Row(104, "MPa", 10**6, "MPA"),
        Row(105, "mPa", F(1, 1000), "74"),
        Row(106, "bar", 10**5, "BAR"),
        Row(107, "mbar", 100, "MBR", "millibar"),
        Row(108, "psi", POUND * GRAVITY / INCH**2, "PS", "psid"),
        Row(109, "atm", 101325, "ATM"),
        Row(110, "Torr", F(101325, 760), "UA"),
        Row(111, "mmHg", MERCURY / 1000, "HN"),
        Row(112, "inHg", MERCURY * INCH, "F79"),
        Row(113, "kgf/cm²", GRAVITY * 10**4, "E42", "kg/cm2"),
        Row(114, "gf/cm²", GRAVITY * 10, "K31", "g/cm2"),
        Row(115, "inH2O@4°C", WATER_4C * INCH, "N18", "inH2O@39F"),
        Row(116, "inH2O@60°F", WATER_60F * INCH, "N19"),
        Row(117, "inH2O@68°F", WATER_68F * INCH, "", "inH2O@20C"),
        Row(118, "mmH2O@4°C", WATER_4C / 1000),
        Row(119, "mmH2O@68°F", WATER_68F / 1000, "", "mmH2O@20C"),
        Row(120, "cmH2O@4°C", WATER_4C / 100, "N14"),
        Row(121, "mH2O@4°C", WATER_4C),
        Row(122, "ftH2O@4°C", WATER_4C * FOOT, "N15"),
        Row(123, "ftH2O@60°F", WATER_60F * FOOT),
        Row(124, "ftH2O@68°F", WATER_68F * FOOT, "", "ftH2O@20C"),
    ),
    "temperature": (
        Row(201, "°C", 1, "CEL", "celsius", F("273.15")),
        Row(202, "°F", F(5, 9), "FAH", "fahrenheit", F("459.67") * F(5, 9)),
        Row(203, "K", 1, "KEL", "kelvin"),
        Row(204, "°R", F(5, 9), "A48", "rankine"),
    ),
    "ratio": (Row(301, "%", F(1, 100), "P1", "percent"), Row(302, "ppm", F(1, 10**6), "59"),
              Row(303, "ppb", F(1, 10**9), "61")),
    "relative humidity": (Row(311, "%RH", 1),),
    "water activity": (Row(312, "aw", 1),),
    "mass ratio": (Row(321, "g/kg", 1, "GK"), Row(322, "gr/lb", F(1, 7))),
    "acidity": (Row(331, "pH", 1, "Q30"),),
    "current": (Row(401, "A", 1, "AMP"), Row(402, "mA", F(1, 1000), "4K"),
                Row(403, "µA", F(1, 10**6), "B84")),
    "voltage": (Row(411, "V", 1, "VLT"), Row(412, "mV", F(1, 1000), "2Z"), Row(413, "kV", 1000, "KVT")),
    "resistance": (Row(421, "Ω", 1, "OHM", "ohm"), Row(422, "kΩ", 1000, "B49", "kohm")),
    "frequency": (Row(431, "Hz", 1, "HTZ"), Row(432, "kHz", 1000, "KHZ"), Row(433, "rpm", F(1, 60), "RPM")),
    "power": (Row(441, "W", 1, "WTT"), Row(442, "kW", 1000, "KWT"), Row(443, "MW", 10**6, "MAW"),
              Row(444, "mW", F(1, 1000), "C31"), Row(445, "BTU/h", BTU / 3600, "2I")),
    "apparent power": (Row(451, "VA", 1, "D46"), Row(452, "kVA", 1000, "KVA")),
    "reactive power": (Row(455, "var", 1, "D44"), Row(456, "kvar", 1000, "KVR")),
    "energy": (
        Row(461, "J", 1, "JOU"),
        Row(462, "kJ", 1000, "KJO"),
        Row(463, "MJ", 10**6, "3B"),
        Row(464, "Wh", 3600, "WHR"),
        Row(465, "kWh", 3600 * 10**3, "KWH"),
        Row(466, "MWh", 3600 * 10**6, "MWH"),
        Row(467, "BTU", BTU, "BTU"),
    ),
    "specific energy": (Row(471, "kJ/kg", 1000, "B42", "J/g"), Row(472, "BTU/lb", BTU / POUND, "AZ")),
    "conductivity": (Row(481, "µS/cm", 1, "G42"), Row(482, "mS/cm", 1000, "H61")),
    "time": (
        Row(501, "s", 1, "SEC", "sec seconds"),
        Row(502, "ms", F(1, 1000), "C26"),
        Row(503, "min", 60, "MIN", "minutes"),
        Row(504, "h", 3600, "HUR", "hr hours"),
        Row(505, "d", 86400, "DAY", "days"),
    ),
    "length": (
        Row(601, "m", 1, "MTR"),
        Row(602, "cm", F(1, 100), "CMT"),
        Row(603, "mm", F(1, 1000), "MMT"),
        Row(604, "in", INCH, "INH", "inch"),
        Row(605, "ft", FOOT, "FOT", "feet"),
    ),
    "speed": (Row(611, "m/s", 1, "MTS"), Row(612, "ft/s", FOOT, "FS"), Row(613, "km/h", F(5, 18), "KMH"),
              Row(614, "m/h", F(1, 3600), "M60"), Row(615, "mm/s", F(1, 1000), "C16")),
    "angle": (Row(621, "°", 1, "DD", "deg"),),
    "volume": (
        Row(701, "m³", 1, "MTQ"),
        Row(702, "L", LITRE, "LTR", "litre liter"),
        Row(703, "mL", LITRE / 1000, "MLT"),
        Row(704, "gal", GALLON, "GLL"),
        Row(705, "ImpGal", IMPERIAL_GALLON, "GLI"),
        Row(706, "ft³", FOOT**3, "FTQ"),
        Row(707, "bbl", BARREL, "BLL"),
    ),
    "volume flow": (
        Row(721, "m³/s", 1, "MQS"),
        Row(722, "m³/min", F(1, 60), "G53"),
        Row(723, "m³/h", F(1, 3600), "MQH"),
        Row(724, "m³/d", F(1, 86400), "G52"),
        Row(725, "L/s", LITRE, "G51"),
        Row(726, "L/min", LITRE / 60, "L2", "lpm"),
        Row(727, "L/h", LITRE / 3600, "E32"),
        Row(728, "gal/s", GALLON),
        Row(729, "gal/min", GALLON / 60, "G2", "gpm"),
        Row(730, "gal/h", GALLON / 3600, "G50"),
        Row(731, "gal/d", GALLON / 86400, "K22"),
        Row(732, "ft³/s", FOOT**3),
        Row(733, "ft³/min", FOOT**3 / 60, "2L", "cfm"),
        Row(734, "ft³/h", FOOT**3 / 3600, "2K"),
        Row(735, "ft³/d", FOOT**3 / 86400),
        Row(736, "ImpGal/min", IMPERIAL_GALLON / 60, "G3"),
        Row(737, "ImpGal/h", IMPERIAL_GALLON / 3600),
        Row(738, "bbl/h", BARREL / 3600),
        Row(739, "bbl/d", BARREL / 86400, "B1"),
    ),
    "mass": (
        Row(801, "kg", 1, "KGM"),
        Row(802, "g", F(1, 1000), "GRM"),
        Row(803, "mg", F(1, 10**6), "MGM"),
        Row(804, "t", 1000, "TNE", "tonne"),
        Row(805, "lb", POUND, "LBR", "lbs"),
        Row(806, "oz", POUND / 16, "ONZ"),
    ),
    "mass flow": (
        Row(821, "kg/s", 1, "KGS"),
        Row(822, "kg/min", F(1, 60), "F31"),
        Row(823, "kg/h", F(1, 3600), "E93"),
        Row(824, "kg/d", F(1, 86400), "F30"),
        Row(825, "g/s", F(1, 1000), "F29"),
        Row(826, "g/min", F(1, 60_000), "F28"),
        Row(827, "g/h", F(1, 3_600_000), "F27"),
        Row(828, "t/h", F(1000, 3600), "E18"),
        Row(829, "lb/s", POUND, "K81"),
        Row(830, "lb/min", POUND / 60, "K78"),
        Row(831, "lb/h", POUND / 3600, "4U"),
    ),
    "density": (
        Row(841, "kg/m³", 1, "KMQ", "g/L"),
        Row(842, "g/m³", F(1, 1000), "A93"),
        Row(843, "g/cm³", 1000, "23", "kg/L g/mL"),
        Row(844, "mg/L", F(1, 1000), "M1"),
        Row(845, "lb/ft³", POUND / FOOT**3, "87"),
        Row(846, "gr/ft³", POUND / 7000 / FOOT**3),
    ),
    "force": (Row(861, "N", 1, "NEW"), Row(862, "kN", 1000, "B47"), Row(863, "lbf", POUND * GRAVITY, "C78")),
    "viscosity": (Row(871, "cP", 1, "C7"),),
}  # fmt: skip
