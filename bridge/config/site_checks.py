"""Checks of what devices share: a port, or a unit id."""

from collections.abc import Mapping

from bridge.api.parameters import Rate
from bridge.config.document import Map
from bridge.config.outputs.modbus import ModbusSettings
from bridge.config.plan import SYSTEM_NAMES, DevicePlan, Site
from bridge.config.problems import Problems
from bridge.config.register_map import RegisterMap
from bridge.ports.address import RFC2217

# What all devices on a line must agree on.
_WIRE_SETTINGS = ("baud", "parity", "data_bits", "stop_bits", "echo", "rts")
_LINK_SETTINGS = ("connect_delay", "keep_open")  # and on a network port too


def check_port(active: list[DevicePlan], raw: Map, problems: Problems) -> None:
    """`raw` is the site's `devices`. A disabled one is left out, and may share its address."""
    addresses: dict[tuple[int, object], DevicePlan] = {}
    load = 0.0
    for device in active:
        entry, first = raw.section(device.name), active[0]
        holder = addresses.setdefault((id(device.adapter), device.setup.address), device)
        if holder is not device:
            which = "no address" if device.setup.address is None else f"the address {device.setup.address}"
            message = f"{holder.name} and {device.name} both have {which} on {device.port}; give each its own"
            problems.add(entry.where("address"), message)
        ours, theirs = device.setup.settings, first.setup.settings
        shared = (*_WIRE_SETTINGS, *_LINK_SETTINGS) if device.port.has_baud_rate else _LINK_SETTINGS
        if ours.rts != "none" and device.port.scheme == RFC2217:
            problems.add(entry.where("port"), "RTS cannot be keyed in time over a network; set rts: none")
        differing = [key for key in shared if getattr(ours, key) != getattr(theirs, key)]
        if "rts" in differing and all(
            each.setup.settings.rts == each.adapter.settings.rts for each in (device, first)
        ):
            differing.remove("rts")  # a default that is meant for a modem, on a line that has none
        if differing:
            problems.add(
                entry.where("port"),
                f"{device.name} ({ours}) and {first.name} ({theirs}) need different line settings"
                f" on {device.port}; give one its own port, or set {' and '.join(differing)} under `ports`",
            )
        neighbours = [each.setup for each in active if each.adapter is device.adapter and each is not device]
        try:
            messages = list(device.adapter.check(device.setup, neighbours, len(active) == 1))
            load += _line_share(device) if device.port.has_baud_rate else 0.0
        except Exception as error:  # noqa: BLE001 - an adapter's own checks
            messages = [f"its adapter raised {error!r}; tell its author"]
        for message in messages:
            problems.add(raw.where(device.name), f"{device.name}: {message}")
    if load > 1:
        problems.warn(
            raw.section(active[0].name).where("port"),
            f"the polls asked for need about {load:.0%} of {active[0].port} at {active[0].setup.settings},"
            " so they will come less often; poll more slowly, or use a faster or a second line",
        )


def _line_share(device: DevicePlan) -> float:
    reads: dict[tuple[str, float], set[str]] = {}
    for name, rate in device.rates().items():
        if not isinstance(rate, Rate):
            reads.setdefault((device.setup.parameters[name].group, rate), set()).add(name)
    return sum(
        (device.adapter.read_time(device.setup, group, frozenset(wanted)) + device.setup.settings.gap)
        / period
        for (group, period), wanted in reads.items()
    )


def check_slave_port(site: Site, raw: Map, problems: Problems) -> None:
    """`raw` is the whole site file."""
    modbus = site.outputs.get("modbus")
    if not isinstance(modbus, ModbusSettings) or not modbus.serial:
        return
    for device in site.devices.values():
        if device.spec.enabled and device.port.identity == modbus.serial.address.identity:
            problems.add(
                raw.section("modbus").section("serial").where("port"),
                f"the bridge polls {device.name} on {device.port}, and cannot be a slave there too;"
                " give the slave its own port",
            )


def check_unit_ids(devices: Mapping[str, DevicePlan], raw: Map, problems: Problems) -> None:
    units: dict[int, list[DevicePlan]] = {}
    for device in devices.values():
        if device.spec.unit_id is not None:
            units.setdefault(device.spec.unit_id, []).append(device)
            if not any(tag.modbus for tag in device.spec.tags if tag.name not in SYSTEM_NAMES):
                problems.warn(
                    raw.section(device.name).where("unit_id"),
                    f"{device.name} has a unit_id, but none of its tags has a place on Modbus;"
                    f" `tagbridge place {device.spec.mapping}` gives each one",
                )
    for unit_id, sharing in units.items():
        registers = RegisterMap()
        for device in sharing if len(sharing) > 1 else ():
            claims = [
                *((tag.name, tag.modbus) for tag in device.spec.tags),
                *((name, action.coil) for name, action in device.spec.actions.items()),
            ]
            found = (
                registers.claim(f"{device.name}.{name}", at, device.name)
                for name, at in claims
                if at is not None
            )
            if collision := next(filter(None, found), None):
                problems.add(
                    raw.section(device.name).where("unit_id"),
                    f"on unit {unit_id}, {collision}; give it its own unit_id, or a register_offset",
                )
