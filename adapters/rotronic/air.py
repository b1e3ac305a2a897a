"""Moist air at sea level, for the simulator: Magnus's formula, and Stull's for the wet bulb."""

import math

PRESSURE = 1013.25  # hPa
_MAGNUS_BASE = 6.112  # hPa
_OVER_WATER = (17.62, 243.12)
_OVER_ICE = (22.46, 272.62)


def _saturation_temperature(vapor_pressure: float, slope: float, offset: float) -> float:
    logarithm = math.log(vapor_pressure / _MAGNUS_BASE)
    return offset * logarithm / (slope - logarithm)


def psychrometrics(humidity: float, celsius: float) -> dict[str, float]:
    """The ten quantities by name, in metric units. The inputs are held to where the formulas work."""
    humidity, celsius = min(max(humidity, 0.01), 100.0), min(max(celsius, -100.0), 95.0)
    slope, offset = _OVER_WATER
    saturation = _MAGNUS_BASE * math.exp(slope * celsius / (offset + celsius))
    vapor = saturation * humidity / 100
    dew_point = _saturation_temperature(vapor, *_OVER_WATER)
    mixing_ratio = 621.97 * vapor / (PRESSURE - vapor)
    density = 216.7 / (celsius + 273.15)  # g/m³ for each hPa
    wet_bulb = (
        celsius * math.atan(0.151977 * math.sqrt(humidity + 8.313659))
        + math.atan(celsius + humidity)
        - math.atan(humidity - 1.676331)
        + 0.00391838 * humidity * math.sqrt(humidity) * math.atan(0.023101 * humidity)
        - 4.686035
    )
    return {
        "dew_point": dew_point,
        "frost_point": dew_point if dew_point >= 0 else _saturation_temperature(vapor, *_OVER_ICE),
        "wet_bulb_temperature": wet_bulb,
        "enthalpy": 1.006 * celsius + mixing_ratio * (2.501 + 0.00186 * celsius),
        "vapor_concentration": density * vapor,
        "specific_humidity": mixing_ratio / (1 + mixing_ratio / 1000),
        "mixing_ratio": mixing_ratio,
        "saturation_concentration": density * saturation,
        "vapor_pressure": vapor,
        "saturation_pressure": saturation,
    }
