"""Home Assistant's MQTT discovery: a retained description of each tag, as a sensor."""

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator

import orjson

from bridge import __version__
from bridge.config.outputs.mqtt import MqttSettings
from bridge.model.tags import Tag
from bridge.model.values import DataType
from bridge.outputs.mqtt.message import Message, json_bytes

_LONGEST_STATE = 255  # characters
# Home Assistant takes a class only with one of its own units. Other units go without a class.
_CLASS_UNITS = {
    "apparent_power": "VA kVA",
    "area": "m² ft²",
    "conductivity": "µS/cm mS/cm",
    "current": "A mA",
    "distance": "m cm mm in ft km",
    "duration": "s ms min h d",
    "energy": "J kJ MJ GJ Wh kWh MWh GWh kcal Gcal",
    "frequency": "Hz kHz MHz",
    "humidity": "%RH",
    "illuminance": "lx",
    "irradiance": "W/m²",
    "ph": "pH",
    "power": "mW W kW MW GW",
    "pressure": "Pa hPa kPa bar mbar psi mmHg inHg Pa(g) hPa(g) kPa(g) barg mbarg psig"
    " Pa(a) hPa(a) kPa(a) bara mbara psia",
    "reactive_energy": "varh kvarh",
    "reactive_power": "var kvar",
    "signal_strength": "dBm",
    "speed": "m/s ft/s km/h mm/s kn mph in/s",
    "temperature": "°C °F K",
    "voltage": "V mV kV MV",
    "volume": "m³ L mL gal ft³",
    "volume_flow_rate": "m³/s m³/h L/s L/min L/h gal/min ft³/min mL/s",
    "weight": "kg g mg lb oz",
}
DEVICE_CLASSES = {symbol: name for name, symbols in _CLASS_UNITS.items() for symbol in symbols.split()}
# Where it spells a unit otherwise. It has no gauge or absolute pressures, and its pH has no unit.
_SPELLINGS = {"%RH": "%", "pH": None, "µS/cm": "\u03bcS/cm"} | {
    symbol: re.sub(r"\(.\)$|(?<=bar|psi).$", "", symbol) for symbol in _CLASS_UNITS["pressure"].split()
}
# An amount is no "measurement" to it. Whether a volume is a tank's content or a total, we cannot tell.
_STATE_CLASSES = {"energy": "total_increasing", "reactive_energy": "total_increasing", "volume": None}


def _identifier(*names: str) -> str:
    """Ids are ASCII, and the digest keeps a.b apart from a_b."""
    digest = hashlib.sha256("/".join(names).encode()).hexdigest()[:10]
    return "_".join((*(re.sub(r"[^A-Za-z0-9-]", "_", name) for name in names), digest))


def _literal(value: object) -> str:
    """Text from a mapping stays text in a template."""
    return orjson.dumps(value).decode()


def _templates(tag: Tag, bare: bool) -> tuple[str, str]:
    """Of the state and of the availability. A value in another unit than the described one is no good."""
    value, is_good = "value_json", "value_json is not none"
    if not bare:
        value, is_good = "value_json.value", "value_json.quality == 'good'"
        if tag.unit:
            is_good += f" and value_json.unit == {_literal(tag.unit.symbol)}"
    if tag.spec.type is DataType.BOOL:
        value = f"('ON' if {value} else 'OFF')"
    elif tag.spec.names:
        names = _literal({str(number): name for number, name in tag.spec.names.items()})
        value = f"{names}.get({value} | string, {value})"
    elif tag.spec.type is DataType.STRING:
        value = f"{value}[:{_LONGEST_STATE}]"
    return f"{{{{ {value} if {is_good} else None }}}}", f"{{{{ 'online' if {is_good} else 'offline' }}}}"


def _kind(tag: Tag) -> dict[str, object]:
    spec = tag.spec
    if spec.type is DataType.BOOL:
        if tag.name == "online":
            return {"device_class": "connectivity"}
        return {"device_class": None if spec.health is None else "problem"}
    if spec.type is DataType.STRING or spec.names:
        return {}
    symbol = tag.unit.symbol if tag.unit else ""
    device_class = DEVICE_CLASSES.get(symbol)
    return {
        "device_class": device_class,
        "unit_of_measurement": _SPELLINGS.get(symbol, symbol) or None,
        "state_class": _STATE_CLASSES.get(device_class or "", "measurement") if spec.live else None,
    }


class Discovery:
    def __init__(self, settings: MqttSettings, site: str, state_topic: Callable[[Tag], bytes | None]) -> None:
        self._settings = settings
        self._site = site
        self._state_topic = state_topic  # None for a tag that is not published
        self._described: dict[Tag, object] = {}  # the unit of each tag that follows its instrument's
        self._latest: dict[bytes, bytes] = {}

    def topic(self, tag: Tag) -> bytes:
        component = "binary_sensor" if tag.spec.type is DataType.BOOL else "sensor"
        return f"{self._settings.discovery_prefix}/{component}/{self._unique_id(tag)}/config".encode()

    def forget(self, tag: Tag) -> None:
        self._described.pop(tag, None)
        self._latest.pop(self.topic(tag), None)

    def is_latest(self, message: Message) -> bool:
        return self._latest.get(message.topic) == message.payload

    def describe(self, tags: Iterable[Tag]) -> Iterator[Message]:
        """A tag waits for its unit: a sensor that came without one would break its statistics."""
        for tag in tags:
            if not self._state_topic(tag):
                continue
            if tag.spec.follows_unit:
                if tag.unit is None and tag.value is None:
                    continue
                self._described[tag] = tag.unit
            topic, payload = self.topic(tag), json_bytes(self._config(tag))
            self._latest[topic] = payload
            yield Message(topic, payload, self._settings.qos or 1, retain=True)

    def new_units(self, tags: Iterable[Tag]) -> Iterator[Message]:
        followers = (tag for tag in tags if tag.spec.follows_unit)
        return self.describe(tag for tag in followers if self._described.get(tag, "") is not tag.unit)

    def _unique_id(self, tag: Tag) -> str:
        return _identifier(self._site, tag.device.name, tag.name)

    def _config(self, tag: Tag) -> dict[str, object]:
        device, topic = tag.device, (self._state_topic(tag) or b"").decode()
        state, availability = _templates(tag, bare=self._settings.payload == "value")
        about = {
            "identifiers": [_identifier(self._site, device.name)],
            "name": device.name,
            "model": device.spec.mapping,
            "suggested_area": device.spec.labels.get("area"),
        }
        config = {
            "name": tag.name,
            "unique_id": self._unique_id(tag),
            "state_topic": topic,
            "value_template": state,
            "availability": [
                {"topic": self._settings.status_topic(self._site)},
                {"topic": topic, "value_template": availability},
            ],
            "availability_mode": "all",
            "entity_category": None if tag.spec.live else "diagnostic",
            "enabled_by_default": False if tag.spec.on_demand else None,
            "device": {key: each for key, each in about.items() if each},
            "origin": {"name": "tagbridge", "sw_version": __version__},
        } | _kind(tag)
        return {key: each for key, each in config.items() if each is not None}
