"""What the entries of `mqtt` must agree on, with each other and with the site's devices."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from bridge.config.document import Map
from bridge.config.outputs.mqtt import MqttSettings
from bridge.config.outputs.mqtt_template import OWN_NAMES, fields
from bridge.config.patterns import check_patterns
from bridge.config.problems import Problems, suggest
from bridge.model.tags import DeviceSpec

_LONGEST_TOPIC = 65_000  # bytes; MQTT's limit, less the ends that we add

_Owners = dict[str, str]  # by topic, the tag or device whose values it carries


class MqttEntry(NamedTuple):
    settings: MqttSettings
    raw: Map


def check_mqtt(
    entries: Sequence[MqttEntry],
    site: str,
    devices: Sequence[DeviceSpec],
    raw_devices: Map,
    problems: Problems,
) -> None:
    owners = []
    for entry in entries:
        if len(devices) == len(raw_devices):  # else a pattern may be for a device that has failed to load
            check_patterns(entry.settings, entry.raw, devices, problems)
        _check_labels(entry, devices, raw_devices, problems)
        owners.append(_check_topics(entry, site, devices, problems))
    for (first, ours), (second, theirs) in combinations(zip(entries, owners, strict=True), 2):
        if _check_pair(first, second, site, problems):
            _check_sharing(first, ours, second, theirs, site, problems)


def _names(device: DeviceSpec) -> list[str]:
    return [*(tag.name for tag in device.tags), *device.actions]


def _check_labels(entry: MqttEntry, devices: Sequence[DeviceSpec], raw: Map, problems: Problems) -> None:
    settings, place = entry.settings, entry.raw.where("topic")
    carried = [each for each in devices if any(settings.carries(each.name, name) for name in _names(each))]
    for label in fields(settings.template or ""):
        # A label that is written and is not in the spec is wrong, and has been reported.
        lacking = [each.name for each in carried if label not in raw.section(each.name).section("labels")]
        if label in OWN_NAMES or not lacking:
            continue
        if len(lacking) == len(carried):
            known = [*OWN_NAMES, *sorted({name for each in devices for name in each.labels})]
            problems.add(
                place, f"topic: no device here has the label {label} under `labels`; {suggest(label, known)}"
            )
            continue
        for name in lacking:
            problems.add(
                raw.where(name),
                f"the topic on line {place.line} needs the label {label}; add it to the `labels` of {name},"
                " or `exclude` the device there",
            )


def _topics(settings: MqttSettings, site: str, devices: Sequence[DeviceSpec]) -> Iterator[tuple[str, str]]:
    """Each topic that must be one thing's alone, with that thing."""
    for device in devices:
        for tag in device.tags:
            if settings.carries(device.name, tag.name) and (
                topic := settings.topic(site, device.name, tag.name, device.labels)
            ):
                yield topic, f"{device.name}.{tag.name}" if settings.layout == "tag" else device.name
        for name in device.actions if settings.accept_writes and settings.layout != "sparkplug" else ():
            if settings.carries(device.name, name) and (
                topic := settings.request_topic(site, device.name, name, device.labels)
            ):
                yield f"{topic}/call", f"{device.name}.{name}"


def _check_topics(entry: MqttEntry, site: str, devices: Sequence[DeviceSpec], problems: Problems) -> _Owners:
    """The first fault is reported, as a wrong template has it for every tag."""
    settings = entry.settings
    owners = {} if settings.layout == "sparkplug" else {settings.status_topic(site): "the bridge's status"}
    for topic, owner in _topics(settings, site, devices):
        fault = None
        if (first := owners.setdefault(topic, owner)) != owner:
            advice = "{device} and {tag}" if settings.layout == "tag" else "{device}"
            fault = f"{first} and {owner} would have the same topic, {topic}; give {advice} a level each"
        elif topic.startswith("$"):
            fault = f"{topic} of {owner} begins with $, which brokers keep for themselves; change the label"
        elif len(topic.encode()) > _LONGEST_TOPIC:
            fault = f"that of {owner} is longer than {_LONGEST_TOPIC} bytes; shorten it"
        if fault and settings.template:
            problems.add(entry.raw.where("topic"), f"topic: {fault}")
            return {}
    return owners


def _check_sharing(
    first: MqttEntry, ours: _Owners, second: MqttEntry, theirs: _Owners, site: str, problems: Problems
) -> None:
    """Two entries that are on one broker."""
    one, other = first.settings, second.settings
    shared = [topic for topic in theirs if topic in ours]
    place, start = second.raw.place, f"the entry on line {first.raw.place.line} has the same broker"
    values = [topic for topic in shared if topic != one.status_topic(site)]
    if one.layout == other.layout == "sparkplug":
        if one.sparkplug_topic(site, "NBIRTH") == other.sparkplug_topic(site, "NBIRTH"):
            problems.add(place, f"{start} and edge node; change `sparkplug.node`")
    elif mixed := next((topic for topic in shared if ours[topic] != theirs[topic]), None):
        problems.add(
            place, f"{start}, and {ours[mixed]} and {theirs[mixed]} would both be on {mixed}; change `topic`"
        )
    elif values and one.accept_writes and other.accept_writes:
        problems.add(place, f"{start} and topics, so each write would run twice; change `prefix` or `topic`")
    elif shared:
        problems.warn(
            place, f"{start}, and publishes on {(values or shared)[0]} too; change `prefix` or `topic`"
        )


def _check_pair(first: MqttEntry, second: MqttEntry, site: str, problems: Problems) -> bool:
    """Whether they are two sound clients of one broker."""
    one, other, line = first.settings, second.settings, first.raw.place.line
    if ("name" in first.raw and not one.name) or ("name" in second.raw and not other.name):
        return False  # a wrong name has been reported
    # Names are part of file names, and some file systems ignore case.
    if (one.name or "").lower() == (other.name or "").lower():
        cause = "has this name too" if one.name else "has no name either"
        problems.add(
            second.raw.where("name"), f"the entry on line {line} {cause}; give this one its own `name`"
        )
    elif one.broker.endpoint == other.broker.endpoint and one.identity(site) == other.identity(site):
        problems.add(
            second.raw.where("client_id"),
            f"the entry on line {line} has the same broker and client id, so each would throw the other off;"
            " change `client_id`",
        )
    else:
        return one.broker.endpoint == other.broker.endpoint
    return False
