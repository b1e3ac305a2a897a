"""Loads a site file, and reports all that is wrong in it and its mappings at once."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bridge.api.driver import Setup
from bridge.api.link import Scheme
from bridge.api.parameters import SERIAL_NUMBER
from bridge.config.dependency_checks import check_dependencies
from bridge.config.document import Map, read_document
from bridge.config.line_entry import LineEntry
from bridge.config.mappings import Layer, LoadedMapping, MappingLibrary
from bridge.config.no_instrument import NO_INSTRUMENT
from bridge.config.output_sections import load_outputs
from bridge.config.patterns import check_patterns, matching
from bridge.config.plan import DevicePlan, Site, TagPlan
from bridge.config.problems import Problems, suggest
from bridge.config.profile import Profile, build_profile
from bridge.config.records import AlarmSettings, HistorySettings
from bridge.config.site_checks import check_port, check_slave_port, check_unit_ids
from bridge.config.site_file import MAX_DEVICES, DeviceEntry, SiteFile, SiteHeader
from bridge.config.slips import warn_of_slips
from bridge.config.validation import Model, validate
from bridge.model.errors import InvalidValue
from bridge.model.tags import DeviceSpec
from bridge.ports.address import NO_PORT, SERIAL, PortAddress, parse_port

_DEVICE_NAME = re.compile(r"\w[\w-]{0,63}")
_PROFILE_KEYS = ("mapping", "options", "tags", "actions", "rules", "allow_writes", "register_offset")


def load_site(path: Path | str) -> Site:
    """Raises ConfigError. It opens no port."""
    problems = Problems()
    raw = read_document(Path(path), problems, variables=True)
    return _SiteLoader(raw, problems).load()


def load_mapping(path: Path | str) -> Site:
    """A site of one device on the given mapping file, by which a mapping can be checked alone."""
    problems = Problems()
    raw = Map(read_document(Path(path), problems).place)
    raw["devices"] = devices = Map(raw.place)
    devices["device"] = device = Map(raw.place)
    device.update(mapping=f"./{Path(path).name}", port="port")
    return _SiteLoader(raw, problems, placed=False).load()


def state_dir_of(path: Path | str) -> Path:
    """Found even if the rest of the file is wrong, or needs variables that only the service has."""
    return state_dir_in(read_document(Path(path), Problems(), variables=True))


def state_dir_in(raw: Map) -> Path:
    """Of a site file that has been read and not checked."""
    return _state_dir(raw.place.file, raw.get("state_dir"))


def _state_dir(site_file: Path, given: object) -> Path:
    return (site_file.parent / (given if isinstance(given, str) and given else "state")).absolute()


def _within_budget(tags: tuple[TagPlan, ...], entry: DeviceEntry) -> tuple[TagPlan, ...]:
    """A device's `writes_per_minute` caps the tags' own budgets, but for those that its entry gives."""
    most = entry.writes_per_minute
    over = [tag.name for tag in tags if (tag.writes_per_minute or 0) > most]
    if "writes_per_minute" not in entry.model_fields_set or not over:
        return tags
    patterns = (pattern for pattern, each in entry.tags.items() if each.writes_per_minute)
    capped = set(over).difference(*(matching(pattern, over) for pattern in patterns))
    return tuple(replace(tag, writes_per_minute=most) if tag.name in capped else tag for tag in tags)


class _SiteLoader:
    def __init__(self, raw: Map, problems: Problems, placed: bool = True) -> None:
        self._raw = raw
        self._problems = problems
        self._placed = placed
        self._folder = raw.place.file.parent
        self._library = MappingLibrary(problems)
        self._profiles: dict[str, Profile | None] = {}
        self._ports: dict[PortAddress, PortAddress] = {}  # by identity, the name that came first
        self._port_entries: dict[str, LineEntry] = {}
        self._used_entries: set[str] = set()
        self._entries_by_port: dict[int, dict[PortAddress, str]] = {}

    def load(self) -> Site:
        raw, problems = self._raw, self._problems
        header = self._header()
        self._port_entries = header.ports
        entries = raw.section("devices")
        if not isinstance(raw.get("devices"), Map | None) or "devices" not in raw:
            problems.add(
                raw.where("devices"), "`devices` must name each device; see the docs of the site file"
            )
        if len(entries) > MAX_DEVICES:
            problems.add(entries.place, f"there are more than {MAX_DEVICES} devices; split the site")
            problems.raise_any()
        devices = {name: plan for name in entries if (plan := self._device(name, entries))}
        specs = [device.spec for device in devices.values()]
        site = Site(
            raw.place.file,
            header.name,
            _state_dir(raw.place.file, header.state_dir),
            devices,
            load_outputs(raw, header.name, specs, problems),
            alarms=self._records("alarms", AlarmSettings, specs),
            history=self._records("history", HistorySettings, specs),
        )
        for sharing in site.by_port().values():
            active = [device for device in sharing if device.spec.enabled]
            for device in active:
                device.setup.neighbours.extend(each.adapter_name for each in active if each is not device)
            check_port(active, entries, problems)
        check_dependencies(devices, self._placed and len(devices) == len(entries), problems)
        check_unit_ids(devices, entries, problems)
        check_slave_port(site, raw, problems)
        self._check_port_entries(complete=len(devices) == len(entries))
        if "modbus" in raw and devices and all(device.spec.unit_id is None for device in devices.values()):
            problems.warn(raw.where("modbus"), "no device has a unit_id, so none is on Modbus; give each one")
        problems.raise_any()
        return replace(site, warnings=tuple(problems.warnings))

    def _header(self) -> SiteHeader:
        header = Map(self._raw.place)
        header.places = self._raw.places
        for key, value in self._raw.items():
            if key not in SiteFile.model_fields:
                hint = suggest(key, SiteFile.model_fields)
                self._problems.add(self._raw.where(key), f"unknown key {key!r}; {hint}")
            elif key in SiteHeader.model_fields and (value is not None or key != "ports"):
                header[key] = value
        return validate(SiteHeader, header, self._problems) or SiteHeader()

    def _records(self, key: str, model: type[Model], devices: Sequence[DeviceSpec]) -> Model | None:
        if key not in self._raw:
            return None
        raw = self._keys_under(self._raw, key)
        settings = validate(model, raw, self._problems)
        if not self._problems.errors:
            check_patterns(settings, raw, devices, self._problems)
        return settings

    def _keys_under(self, parent: Map, key: str) -> Map:
        if not isinstance(parent[key], Map | None):
            self._problems.add(
                parent.where(key), f"{key} must hold keys and their values; indent them under it"
            )
        return parent.section(key)

    def _device(self, name: str, entries: Map) -> DevicePlan | None:
        problems = self._problems
        if not _DEVICE_NAME.fullmatch(name):
            advice = "use up to 64 letters, digits, _ and -"
            problems.add(entries.where(name), f"{name!r} cannot be part of a topic or node id; {advice}")
        elif name == "status":
            problems.add(entries.where(name), "`status` is the bridge's own MQTT topic; rename the device")
        raw = self._keys_under(entries, name)
        entry = validate(DeviceEntry, raw, problems)
        holds_formulas = "tags" in raw and "mapping" not in raw and "port" not in raw
        missing = [key for key in ("mapping", "port") if raw.get(key) is None and not holds_formulas]
        for key in missing:
            problems.add(raw.where(key), f"{key} is missing; add it")
        is_placed = entry is not None and (holds_formulas or entry.port is not None)
        if not entry:
            # That has been reported. With a port to stand in, its mapping and tags can be checked too.
            placed = raw.merged(Map(raw.place))
            placed["port"] = "port"
            entry = validate(DeviceEntry, placed, Problems())
        mapping = NO_INSTRUMENT if holds_formulas else None
        if entry and entry.mapping is not None:
            mapping = self._library.find(entry.mapping, raw.where("mapping"))
        if not entry or not mapping:
            return None
        try:
            if is_placed:
                return self._plan(name, entry, raw, mapping)
            self._profile(entry, raw, mapping)
        except InvalidValue as error:
            problems.add(entries.where(name), f"{name}: {error}")
        except Exception as error:  # noqa: BLE001 - an adapter's declarations
            problems.add(entries.where(name), f"{name}: its adapter raised {error!r}; tell its author")
        return None

    def _plan(self, name: str, entry: DeviceEntry, raw: Map, mapping: LoadedMapping) -> DevicePlan | None:
        adapter, problems = mapping.adapter, self._problems
        profile = self._profile(entry, raw, mapping)
        port = address = None
        try:
            port = NO_PORT if entry.port is None else self._port(entry.port, adapter.schemes)
        except InvalidValue as error:
            problems.add(raw.where("port"), str(error))
        try:
            address = adapter.address(entry.address, profile.options) if profile else None
        except InvalidValue as error:
            if self._placed:
                problems.add(raw.where("address"), str(error))
                return None
        if not profile or not port:
            return None
        warn_of_slips(raw, port, adapter.schemes, problems)
        parameters = profile.parameters
        if entry.serial_number is not None:
            if SERIAL_NUMBER not in profile.offered:
                problems.add(raw.where("serial_number"), "this adapter reads no serial number; remove it")
                return None
            parameters = {**parameters, SERIAL_NUMBER: profile.offered[SERIAL_NUMBER]}
        scheme = adapter.schemes.get(port.scheme)
        defaults = port.defaults((scheme and scheme.settings) or adapter.settings)
        settings = replace(defaults, **{**mapping.line, **self._settings_of(port, adapter.schemes)})
        setup = Setup(
            name,
            address,
            profile.options,
            settings,
            port.scheme,
            entry.poll,
            entry.serial_number,
            parameters,
            together=profile.together,
        )
        spec = DeviceSpec(
            name,
            profile.specs,
            profile.actions,
            entry.unit_id,
            entry.description or mapping.description,
            entry.mapping or "",
            str(port),
            address,
            entry.poll,
            entry.enabled,
            entry.labels,
        )
        return DevicePlan(
            spec,
            mapping.adapter_name,
            adapter,
            setup,
            port,
            _within_budget(profile.tags, entry),
            profile.rules,
            entry.writes_per_minute,
        )

    def _profile(self, entry: DeviceEntry, raw: Map, mapping: LoadedMapping) -> Profile | None:
        key = repr([raw.get(each) for each in _PROFILE_KEYS])
        if key in self._profiles:
            return self._profiles[key]
        errors = len(self._problems.errors)
        layers = (*mapping.layers, Layer(raw, entry.tags, entry.actions, entry.rules))
        profile = build_profile(
            mapping.adapter, layers, entry.allow_writes, entry.register_offset, self._problems
        )
        # A wrong one is built again for the next device, so that its lines are reported too.
        if len(self._problems.errors) == errors:
            self._profiles[key] = profile
        return profile

    def _port(self, text: str, schemes: Mapping[str, Scheme]) -> PortAddress:
        port = parse_port(text, schemes)
        if port.scheme == SERIAL and port.host.startswith(("./", "../")):
            port = PortAddress(SERIAL, str((self._folder / port.host).absolute()))
        return self._ports.setdefault(port.identity, port)

    def _settings_of(self, port: PortAddress, schemes: Mapping[str, Scheme]) -> dict[str, Any]:
        # What an entry names depends on the adapter, whose schemes have default ports.
        if id(schemes) not in self._entries_by_port:
            entries = self._entries_by_port[id(schemes)] = {}
            for text in self._port_entries:
                try:
                    first = entries.setdefault(self._port(text, schemes), text)
                except InvalidValue:
                    continue
                if first != text:
                    self._used_entries.add(text)
                    place = self._raw.section("ports").where(text)
                    self._problems.add(place, f"{first} and {text} are one port; merge their entries")
        if (found := self._entries_by_port[id(schemes)].get(port)) is None:
            return {}
        self._used_entries.add(found)
        return self._port_entries[found].model_dump(exclude_none=True)

    def _check_port_entries(self, complete: bool) -> None:
        entries = self._raw.section("devices")
        named = list(dict.fromkeys(str(entries.section(name).get("port")) for name in entries))
        for text in self._port_entries:
            if text not in self._used_entries and (complete or text not in named):
                place = self._raw.section("ports").where(text)
                self._problems.add(place, f"no device is on the port {text!r}; {suggest(text, named)}")
