"""Devices, tags, ports and outputs as the JSON of the API."""

import math
import time

from bridge.model.hub import OutputStatus, PortStatus
from bridge.model.payload import iso_time, tag_payload
from bridge.model.quality import GOOD, Health
from bridge.model.tags import Device, Tag

Json = dict[str, object]

# Those that need a person most come first.
STATES = (
    "offline",
    "failure",
    "check_function",
    "off_spec",
    "maintenance_required",
    "waiting",
    "normal",
    "disabled",
)
SUMMARY_VALUES = 4


def state_of(device: Device) -> str:
    if not device.spec.enabled:
        return "disabled"
    if not device.online:
        return "offline" if device.problem else "waiting"
    health = device.tags["health"].value
    return "waiting" if health is None else Health(int(health)).name.lower()


def _health_class(tag: Tag) -> str | None:
    return tag.spec.health.name.lower() if tag.spec.health else None


def tag_view(tag: Tag) -> Json:
    return {
        "name": tag.name,
        **tag_payload(tag),
        "age": round(time.monotonic() - tag.read_at, 1) if tag.read_at else None,
        "description": tag.spec.description,
        "type": tag.spec.type.value,
        "range": tag.range,
        "live": tag.spec.live,
        "writable": tag.spec.writable,
    }


def live_tags(device: Device) -> list[Tag]:
    """By register, as a mapping puts its main value first there even when it inherits others."""
    live = (tag for tag in device.tags.values() if tag.spec.live)
    return sorted(live, key=lambda tag: tag.spec.modbus.register if tag.spec.modbus else math.inf)


def device_view(device: Device) -> Json:
    spec, live = device.spec, live_tags(device)
    active = (
        tag
        for tag in device.tags.values()
        if tag.value is True and (tag.spec.health or tag.name.startswith("status."))
    )
    return {
        "name": device.name,
        "description": spec.description,
        "mapping": spec.mapping,
        "port": spec.port,
        "address": spec.address,
        "unit_id": spec.unit_id,
        "poll": spec.poll,
        "online": device.online,
        "state": state_of(device),
        "problem": device.problem,
        "active_bits": [
            {"name": tag.name, "description": tag.spec.description, "health": _health_class(tag)}
            for tag in active
        ],
        # Of an offline device every tag is bad, and `problem` says why.
        "not_good": {
            tag.name: tag.quality.reason for tag in live if device.online and tag.quality is not GOOD
        },
        "live": [tag_view(tag) for tag in live[:SUMMARY_VALUES]],
    }


def port_view(port: PortStatus) -> Json:
    return {
        "name": port.name,
        "settings": port.settings,
        "open": port.open,
        "problem": port.problem,
        "load": round(port.load, 3),
        "devices": list(port.devices),
        "frames": [
            {"timestamp": iso_time(frame.timestamp), "sent": frame.sent, "text": frame.text}
            for frame in port.frames
        ],
    }


def output_view(status: OutputStatus) -> Json:
    return {
        "url": status.url,
        "problem": status.problem,
        "clients": list(status.clients),
        "figures": dict(status.figures),
    }
