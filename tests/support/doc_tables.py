"""Fills the generated tables in docs/ from the declarations. `make docs` runs it."""

import re

from bridge.config.mappings import shipped_mappings
from bridge.config.site import load_mapping
from bridge.model.unit_table import KINDS
from tests.support.tools import ROOT

_BLOCK = re.compile(r"(?s)(<!-- generated: (.*?) -->\n).*?(<!-- end generated -->)")


def table(headings, rows):
    def line(cells):
        return (
            "| " + " | ".join(str(cell).replace("|", "\\|").replace("<", "&lt;") for cell in cells) + " |\n"
        )

    return line(headings) + "|---" * len(headings) + "|\n" + "".join(map(line, rows))


def shipped(name):
    return load_mapping(shipped_mappings()[name]).devices["device"]


def _place(place):
    if not place:
        return ""
    where = f"{place.register}.{place.bit}" if place.bit is not None else f"{place.register} {place.type}"
    return where + (f", quality {place.quality_register}" if place.quality_register is not None else "")


def _tag_row(tag, seen_names):
    spec = tag.spec
    notes = [spec.description.rstrip(".")]
    if spec.names:
        first = seen_names.setdefault(tuple(spec.names.items()), spec.name)
        listed = ", ".join(f"{code} {name}" for code, name in spec.names.items())
        notes.append(
            f"Values: {listed}" if first == spec.name or len(listed) < 50 else f"Values as `{first}`"
        )
    if spec.health:
        notes.append(f"Health: {spec.health.name}")
    unit = "the instrument's" if spec.follows_unit else spec.unit or ""
    rate = f"{tag.rate:g} s" if isinstance(tag.rate, int | float) else tag.rate.replace("_", " ")
    access = rate + ", writable" * tag.can_be_written
    return f"`{spec.name}`", unit or spec.type, access, _place(spec.modbus), ". ".join(filter(None, notes))


def _action_row(spec):
    arguments = ", ".join(
        f"`{each.name}`" + f" ({each.unit})" * bool(each.unit) for each in spec.action.arguments
    )
    return f"`{spec.action.name}`", arguments, spec.coil or "", spec.action.description


def mapping_tables(name):
    device, seen_names = shipped(name), {}
    tags = [_tag_row(tag, seen_names) for tag in device.tags]
    actions = [_action_row(spec) for spec in device.spec.actions.values()]
    text = table(("Tag", "Unit or type", "Read", "Register", "Meaning"), tags)
    return text + ("\n" + table(("Action", "Arguments", "Coil", "Does"), actions) if actions else "")


def unit_table():
    listed = ((kind, ", ".join(f"`{row.symbol}` {row.code}" for row in rows)) for kind, rows in KINDS.items())
    return table(("Kind", "Units, each with its code"), listed)


def filled(text):
    def fill(match):
        kind, *names = match[2].split()
        return match[1] + {"mapping": mapping_tables, "units": unit_table}[kind](*names) + match[3]

    return _BLOCK.sub(fill, text)


def pages():
    return [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


if __name__ == "__main__":
    for page in pages():
        page.write_text(filled(page.read_text(encoding="utf-8")), encoding="utf-8")
