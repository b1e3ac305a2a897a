"""HART's unit codes. From 240 to 249 each maker has its own."""

from bridge.plugin import Unit, custom_unit, unit

NOT_USED = 250
UNITLESS = 251

_SYMBOLS = {
    1: "inH2O@68°F", 2: "inHg", 3: "ftH2O@68°F", 4: "mmH2O@68°F", 5: "mmHg", 6: "psi", 7: "bar", 8: "mbar",
    9: "gf/cm²", 10: "kgf/cm²", 11: "Pa", 12: "kPa", 13: "Torr", 14: "atm", 15: "ft³/min", 16: "gal/min",
    17: "L/min", 18: "ImpGal/min", 19: "m³/h", 20: "ft/s", 21: "m/s", 22: "gal/s", 24: "L/s", 26: "ft³/s",
    27: "ft³/d", 28: "m³/s", 29: "m³/d", 30: "ImpGal/h", 32: "°C", 33: "°F", 34: "°R", 35: "K", 36: "mV",
    37: "Ω", 38: "Hz", 39: "mA", 40: "gal", 41: "L", 42: "ImpGal", 43: "m³", 44: "ft", 45: "m", 46: "bbl",
    47: "in", 48: "cm", 49: "mm", 50: "min", 51: "s", 52: "h", 53: "d", 55: "cP", 57: "%", 58: "V", 59: "pH",
    60: "g", 61: "kg", 62: "t", 63: "lb", 66: "mS/cm", 67: "µS/cm", 68: "N", 70: "g/s", 71: "g/min",
    72: "g/h", 73: "kg/s", 74: "kg/min", 75: "kg/h", 76: "kg/d", 78: "t/h", 80: "lb/s", 81: "lb/min",
    82: "lb/h", 91: "g/cm³", 92: "kg/m³", 94: "lb/ft³", 95: "g/mL", 96: "kg/L", 97: "g/L", 112: "ft³",
    119: "rpm", 120: "m/h", 125: "oz", 127: "kW", 128: "kWh", 130: "ft³/h", 131: "m³/min", 134: "bbl/h",
    135: "bbl/d", 136: "gal/h", 138: "L/h", 139: "ppm", 142: "BTU/h", 143: "°", 145: "inH2O@60°F", 163: "kΩ",
    164: "MJ", 165: "BTU", 169: "ppb", 235: "gal/d", 237: "MPa", 238: "inH2O@4°C", 239: "mmH2O@4°C",
}  # fmt: skip
# Units that the bridge does not convert. From 170 to 219 a code's meaning depends on what is measured.
_LABELS = {
    23: "Mgal/d", 25: "ML/d", 31: "ImpGal/d", 54: "cSt", 56: "µS", 69: "N·m", 77: "t/min", 79: "t/d",
    83: "lb/d", 90: "SG", 93: "lb/gal", 101: "°Bx", 104: "°API", 116: "ft/min", 121: "Nm³/h", 122: "NL/h",
    123: "SCFM", 146: "µg/L", 149: "vol%", 153: "pF", 161: "%LEL", 166: "Nm³", 167: "NL", 168: "SCF",
    236: "hL",
}  # fmt: skip

UNIT_NAMES = dict(sorted((_SYMBOLS | _LABELS).items()))
UNITS = {code: unit(symbol) for code, symbol in _SYMBOLS.items()}


def unit_of(code: int, own: dict[int, str]) -> Unit | None:
    """The unit of a code, given the maker's own codes. An unknown one is a label that never converts."""
    if code in own:
        return unit(own[code])
    if code == UNITLESS:
        return None
    return UNITS.get(code) or custom_unit(_LABELS.get(code, f"HART unit {code}"))
