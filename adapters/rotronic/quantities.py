"""The ten psychrometric quantities, in the order of section 5.12."""

from typing import NamedTuple

from bridge.plugin import Unit, unit


class Quantity(NamedTuple):
    code: int  # the value of the tag that says what is calculated; published, so it never changes
    prefix: str
    name: str
    description: str
    unit: Unit


QUANTITIES = (
    Quantity(1, "Dp", "dew_point", "Dew point", unit("°C")),
    Quantity(2, "Fp", "frost_point", "Frost point", unit("°C")),
    Quantity(3, "Tw", "wet_bulb_temperature", "Wet-bulb temperature", unit("°C")),
    Quantity(4, "H", "enthalpy", "Enthalpy", unit("kJ/kg")),
    Quantity(5, "Dv", "vapor_concentration", "Vapor concentration", unit("g/m³")),
    Quantity(6, "Q", "specific_humidity", "Specific humidity", unit("g/kg")),
    Quantity(7, "R", "mixing_ratio", "Mixing ratio by weight", unit("g/kg")),
    Quantity(8, "Ds", "saturation_concentration", "Vapor concentration at saturation", unit("g/m³")),
    Quantity(9, "E", "vapor_pressure", "Vapor partial pressure", unit("hPa")),
    Quantity(10, "Ew", "saturation_pressure", "Vapor saturation pressure", unit("hPa")),
)
BY_PREFIX = {each.prefix.lower(): each for each in QUANTITIES}
NO_QUANTITY, OTHER_QUANTITY = 0, 99
NOT_CALCULATED = ("", "nc")
QUANTITY_NAMES = {
    NO_QUANTITY: "none",
    **{each.code: each.name for each in QUANTITIES},
    OTHER_QUANTITY: "other",
}
