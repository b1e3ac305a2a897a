"""What a reload has to do: which devices change, and which of them must wait for one another."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from bridge.config.plan import DevicePlan, Site


@dataclass(frozen=True)
class Changes:
    added: list[str]
    removed: list[str]
    changed: list[str]
    needs_restart: list[str]  # keys of the site file whose old values stay in force

    def __str__(self) -> str:
        groups = {"added": self.added, "removed": self.removed, "changed": self.changed}
        said = "; ".join(f"{verb} {', '.join(names)}" for verb, names in groups.items() if names)
        said = said or "no device has changed"
        if self.needs_restart:
            said += f". A restart is needed for the changes to: {', '.join(self.needs_restart)}"
        return said


def compare(old: Site, new: Site) -> Changes:
    fixed: dict[str, tuple[object, object]] = {
        "name": (old.name, new.name),
        "state_dir": (old.state_dir, new.state_dir),
        "alarms": (old.alarms, new.alarms),
        "history": (old.history, new.history),
    }
    fixed |= {key: (old.outputs.get(key), new.outputs.get(key)) for key in {*old.outputs, *new.outputs}}
    return Changes(
        [name for name in new.devices if name not in old.devices],
        [name for name in old.devices if name not in new.devices],
        [name for name, plan in new.devices.items() if old.devices.get(name, plan) != plan],
        sorted(key for key, (before, after) in fixed.items() if before != after),
    )


def _claims(plan: DevicePlan) -> Iterator[object]:
    if plan.has_port:
        yield plan.port
    if plan.spec.unit_id is not None:
        yield plan.spec.unit_id


def entangled(names: Iterable[str], old: Site, new: Site) -> list[list[str]]:
    """These devices, in groups that share no port and no unit id, before or after."""
    group_of: dict[object, list[str]] = {}  # by each device's name, and by what it claims
    claims_of: dict[str, list[object]] = {}
    for name in names:
        plans = (site.devices[name] for site in (old, new) if name in site.devices)
        claims_of[name] = [name, *(claim for plan in plans for claim in _claims(plan))]
        others = {id(group): group for claim in claims_of[name] if (group := group_of.get(claim))}
        joined, *smaller = sorted(others.values(), key=len, reverse=True) or [[]]
        for each in (*(member for group in smaller for member in group), name):
            joined.append(each)
            group_of.update(dict.fromkeys(claims_of[each], joined))
    return list({id(group): group for group in group_of.values()}.values())
