import re
from importlib.metadata import EntryPoint
from unicodedata import normalize

import pytest

from bridge.config.adapters import installed_adapters
from bridge.config.problems import ConfigError
from bridge.config.site import load_site
from bridge.engine.tag_table import TagTable
from bridge.plugin import DataType, unit
from bridge.ports.turns import LineStatistics
from tests.support.registers import modbus_site
from tests.support.toy import PARAMETERS, ToyAdapter, parameter, toy_site


def load(folder, text, **files):
    for name, content in files.items():
        (folder / f"{name}.yaml").write_text(content)
    (folder / "site.yaml").write_text(text)
    return load_site(folder / "site.yaml")


def errors(folder, text, **files):
    with pytest.raises(ConfigError) as caught:
        load(folder, text, **files)
    return [f"{each.place.file.name}:{each.place.line}: {each.message}" for each in caught.value.problems]


def test_everything_wrong_is_reported_at_once_with_line_cause_and_suggestion(tmp_path):
    found = errors(
        tmp_path,
        """\
name: a/b
devices:
  one:
    mapping: validyne-p56
    port: /dev/ttyUSB0
    pol: 1s
    tags:
      presure: {unit: kPa}
      pressure: {unit: degC}
      temperature: {unit: kelvn}
      status.over_range: {bit: overrange}
      info.full_scale: {modbus: {register: 1}}
  two: {mapping: validyne-p56, port: /dev/ttyUSB0}
  three: {mapping: rotronic-hf5, port: /dev/ttyUSB0}
  four: {mapping: validyne-p65, port: COM1}
  status: {mapping: ping.yaml, port: COM2}
modbs: {}
""",
        ping="extends: pong.yaml",
        pong="version: 1\nextends: ping.yaml",
    )
    expected = [
        ("pong.yaml:2", "cycle (ping.yaml -> pong.yaml -> ping.yaml)"),
        ("site.yaml:1", "cannot be part of a topic"),
        ("site.yaml:6", "unknown key 'pol'; did you mean poll?"),
        ("site.yaml:8", "no tag 'presure'; did you mean pressure?"),
        ("site.yaml:9", "°C is a unit of temperature, not of pressure"),
        ("site.yaml:10", "unknown unit 'kelvn'; did you mean K?"),
        ("site.yaml:11", "no bit 'overrange'; did you mean over_range?"),
        ("site.yaml:12", "info.full_scale overlaps pressure at register 1"),
        ("site.yaml:13", "one and two both have the address 1"),
        ("site.yaml:14", "three (19200 8N1) and one (9600 8N1) need different line settings"),
        ("site.yaml:15", "did you mean validyne-p56?"),
        ("site.yaml:16", "rename the device"),
        ("site.yaml:17", "did you mean modbus?"),
    ]
    assert len(found) == len(expected), found
    for line, (place, words) in zip(found, expected, strict=True):
        assert line.startswith(place + ":") and words in line and "; " in line


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("poll: 200", "write a number and its unit"),
        ("poll: 0ms", "greater than or equal"),
        ("unit_id: 300", "less than or equal to 247"),
        ("options: {paus: 1}", "did you mean pause?"),
        ("allow_writes: [level]", "level cannot be written"),
        ("allow_writes: [config.limt]", "did you mean config.limit?"),
        ("tags: {level.raw: {source: level}}", "level is a dotted prefix of level.raw"),
        ("tags: {comm: {source: level}}", "comm is a dotted prefix of comm."),
        ("tags: {'a+b': {source: level}}", "cannot be part of a topic"),
        ("tags: {reset: {source: level}}", "also the name of an action"),
        ("tags: {x: {source: levle}}", "did you mean level?"),
        ("tags: {x: {source: level, modbus: {register: 0}}}", "a PLC would not know"),
        ("tags: {x: {source: level, range: [0, 1]}}", "give the tag a `unit`"),
        ("tags: {level: {bit: 1, unit: null}}", "has no bits"),
        ("tags: {level: {range: [2, 1]}}", "does not rise"),
        ("tags: {level: {modbus: {register: 65535}}}", "reaches past register 65535"),
        ("tags: {level: {modbus: {register: 9995}}}", "overlaps the word order constant"),
        ("tags: {level: {modbus: {register: 0, quality_register: 1}}}", "overlaps level at register 1"),
        ("tags: {'status.*': {modbus: {register: 0, bit: 3}}}", "at bit 3 of register 0"),
        ("tags: {info.serial_number: {modbus: {register: 0}}}", "needs a `length`"),
        ("tags: {online: {unit: kPa}}", "the bridge makes this tag"),
        ("actions: {beep: {coil: 1}}", "needs arguments"),
        ("actions: {reset: {coil: 1}, wake: {coil: 1}}", "overlaps reset at coil 1"),
        ("rules: [{while: status.brokn, tags: [level], quality: stale}]", "did you mean status.broken?"),
        ("rules: [{while: diag.hours, tags: [level], quality: stale}]", "only read on demand"),
    ],
)
def test_one_mistake_gives_one_error(toy, entry, words):
    (found,) = errors(toy, toy_site(entry))
    assert found.startswith("site.yaml:3: ") and words in found


def test_an_override_of_the_unit_keeps_the_meaning_of_what_it_inherits(toy):
    base = "extends: toy.yaml\ntags: {count: {unit: bar, scale: 0.1, range: [0, 10], deadband: 0.5}}"
    site = load(toy, "devices: {a: {mapping: base.yaml, port: COM1, tags: {count: {unit: kPa}}}}", base=base)
    tag = next(tag for tag in site.devices["a"].tags if tag.spec.name == "count")
    assert (str(tag.source_unit), str(tag.spec.unit), tag.spec.range, tag.deadband) == (
        "bar",
        "kPa",
        (0, 1000),
        50,
    )


def test_a_pattern_overrides_many_tags_and_one_tag_has_the_last_word(toy):
    site = load(toy, toy_site("tags: {status.dirty: {enabled: true}, 'status.*': {enabled: false}}"))
    assert [tag.name for tag in site.devices["a"].spec.tags if "status" in tag.name] == ["status.dirty"]


def test_a_wildcard_allows_tags_and_never_an_action(toy):
    spec = load(toy, toy_site("allow_writes: ['*']")).devices["a"].spec
    assert [tag.name for tag in spec.tags if tag.writable] == ["config.limit", "config.mode"]
    assert not any(action.allowed for action in spec.actions.values())


def test_devices_share_a_unit_id_by_an_offset(tmp_path):
    text = """
devices:
  a: {mapping: validyne-p56, port: COM1, unit_id: 1}
  b: {mapping: validyne-p56, port: COM2, unit_id: 1, register_offset: %d}
"""
    spec = load(tmp_path, text % 1000).devices["b"].spec
    assert (spec.tags[0].modbus.register, spec.tags[0].modbus.quality_register) == (1000, 1002)
    assert spec.actions["zero"].coil == 18000
    assert "b.pressure overlaps a.temperature at register 4" in errors(tmp_path, text % 4)[0]


def test_two_names_of_one_device_are_one_port_with_its_settings(tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "tty")
    site = load(
        tmp_path,
        f"""
devices:
  a: {{mapping: validyne-p56, port: {tmp_path}/tty, address: 1}}
  b: {{mapping: validyne-p56, port: ./by-id, address: 2}}
ports:
  {tmp_path}/by-id: {{baud: 19200, parity: none, timeout: 300ms, retries: 2, gap: 5ms, echo: true, rts: high}}
""",
    )
    ((first, _),) = site.by_port().values()
    settings = first.setup.settings
    assert (str(settings), settings.retries, settings.gap, settings.echo) == ("19200 8N1", 2, 0.005, True)


def test_settings_for_a_port_that_nobody_uses_are_a_mistake(tmp_path):
    text = "devices: {a: {mapping: validyne-p56, port: /dev/ttyUSB0}}\nports: {/dev/ttyUBS0: {baud: 1200}}"
    assert "did you mean /dev/ttyUSB0?" in errors(tmp_path, text)[0]


def test_a_line_that_cannot_carry_its_polls_is_a_warning(tmp_path):
    text = "devices: {a: {mapping: validyne-p56, port: COM1, poll: %s}}"
    assert not load(tmp_path, text % "1s").warnings
    assert "will come less often" in load(tmp_path, text % "20ms").warnings[0].message


def test_a_plugin_that_fails_to_import_troubles_only_its_own_sites(toy, monkeypatch):
    monkeypatch.setitem(installed_adapters(), "broken", EntryPoint("broken", "not_there:ADAPTER", "g"))
    assert load(toy, toy_site("")).devices
    (found,) = errors(toy, "devices: {a: {mapping: m.yaml, port: COM1}}", m="adapter: broken")
    assert found.startswith("m.yaml:1: the adapter broken failed to import") and "not_there" in found


@pytest.mark.parametrize(
    ("base", "override", "raw", "expected"),
    [
        ("source: count, unit: bar, scale: 0.1", "unit: kPa, offset: 5", 10, 105),
        ("source: count, unit: bar, scale: 0.1, offset: 1", "unit: kPa", 10, 200),
        ("source: count, unit: bar, source_unit: bar", "unit: kPa, offset: 1", 1, 200),
        ("source: temperature, unit: degC, scale: 2, offset: 1", "unit: degF", 10.0, 69.8),
    ],
)
def test_scale_and_offset_keep_the_unit_that_they_were_given_in(
    toy, monkeypatch, base, override, raw, expected
):
    thermometer = parameter("temperature", DataType.FLOAT, unit=unit("degC"))
    monkeypatch.setitem(PARAMETERS, "temperature", thermometer)
    text = f"devices: {{a: {{mapping: base.yaml, port: COM1, tags: {{x: {{{override}}}}}}}}}"
    device = load(toy, text, base=f"adapter: toy\ntags: {{x: {{{base}}}}}").devices["a"]
    table = TagTable(device, LineStatistics(), lambda batch: None)
    table.apply({device.tags[0].parameter.name: raw})
    assert table.device.tags["x"].value == pytest.approx(expected)


@pytest.mark.parametrize(
    ("device", "words"),
    [
        ("port: 192.168.1.5", "write tcp://192.168.1.5:"),
        ("port: 4001", "is no port"),
        ("port: 'tcp://host:0'", "is no address"),
        ("port: '${LINE:-COM1}'", "takes no default"),
        ("port: COM1, serial_number: ''", "serial_number"),
    ],
)
def test_a_slip_is_not_taken_at_its_word(toy, device, words):
    (found,) = errors(toy, f"devices: {{a: {{mapping: toy.yaml, {device}}}}}")
    assert words in found


def test_two_entries_for_one_port_are_named(toy):
    text = "devices: {a: {mapping: toy.yaml, port: COM1}}\nports:\n  COM1: {baud: 300}\n  com1: {baud: 600}"
    (found,) = errors(toy, text)
    assert found.startswith("site.yaml:4: ") and "are one port" in found


def test_a_device_without_a_port_has_its_other_mistakes_reported_too(toy):
    found = errors(toy, "devices:\n  a:\n    mapping: toy.yaml\n    tags: {level: {unit: kelvn}}")
    assert len(found) == 2 and "port is missing" in found[0] and "kelvn" in found[1]


def test_an_adapter_whose_check_raises_gives_no_traceback(toy, monkeypatch):
    monkeypatch.setattr(ToyAdapter, "check", lambda *_: 1 / 0)
    (found,) = errors(toy, toy_site(""))
    assert "its adapter raised ZeroDivisionError" in found


def test_a_name_is_the_same_however_its_accents_were_saved(toy):
    text = toy_site("tags: {höhe: {source: limit}}, allow_writes: [höhe]", head="name: Kläranlage")
    site = load(toy, normalize("NFD", text))
    writable = [tag.name for tag in site.devices["a"].spec.tags if tag.writable]
    assert (site.name, writable) == ("Kläranlage", ["höhe"])


def test_a_mixture_of_encodings_is_refused_at_its_line(tmp_path):
    (tmp_path / "site.yaml").write_bytes("name: Süd\ndevices:\n".encode() + "# 25 °C\n".encode("cp1252"))
    with pytest.raises(ConfigError, match=r"site\.yaml:3: .*encoding"):
        load_site(tmp_path / "site.yaml")


def test_a_unit_and_a_scale_over_a_mappings_unit_keep_their_meaning_with_a_warning(tmp_path):
    def power(override):
        mapping = "tags: {power: {source: 'holding:0:uint16', unit: W}}"
        (tmp_path / "site.yaml").write_text(modbus_site(tmp_path, mapping, f"tags: {{power: {override}}}"))
        site = load_site(tmp_path / "site.yaml")
        table = TagTable(site.devices["d"], LineStatistics(), lambda batch: None)
        table.apply({"holding:0:uint16": 2000})
        return table.device.tags["power"].value, [warning.message for warning in site.warnings]

    assert power("{unit: kW}") == (2.0, [])
    assert power("{unit: W, scale: 1.02}") == (2040, [])
    value, (warning,) = power("{unit: kW, scale: 1.02}")
    relabelled, converted = re.findall(r"{.*?}", warning)
    assert (value, power(relabelled), power(converted)) == (2040, (2040, []), (2.04, []))


@pytest.mark.parametrize(
    ("source", "marker", "reading"),
    [
        ("int16", "0x8000", -32768), ("int16", "65535", -1), ("int16", "-32768", -32768),
        ("uint16", "-1", 65535), ("int32", "0x80000000", -(2**31)),
        ("uint64", "0xFFFFFFFFFFFFFFFF", 2**64 - 1),
        ("float32", "0x7F7FFFFF", 3.4028235e38), ("float32", "3.40282347e38", 3.4028235e38),
        ("float32", "-9999", -9999.0), ("int16", "0x10000", None), ("uint16", "70000", None),
    ],
)  # fmt: skip
def test_no_reading_takes_a_marker_as_manuals_give_it(tmp_path, source, marker, reading):
    mapping = f"tags: {{t: {{source: 'holding:0:{source}', scale: 0.01, no_reading: [{marker}]}}}}"
    (tmp_path / "site.yaml").write_text(modbus_site(tmp_path, mapping))
    site = load_site(tmp_path / "site.yaml")
    table = TagTable(site.devices["d"], LineStatistics(), lambda batch: None)
    table.apply({f"holding:0:{source}": reading or 0})
    assert table.device.tags["t"].quality.reason == (reading and "sensor_failure")
    assert ["can never be" in warning.message for warning in site.warnings] == [True] * (reading is None)


@pytest.mark.parametrize(
    "tag",
    [
        "pv: {unit: mbarr, alarms: {high: 5}}",
        "pv: {unit: mbarr, range: [0, 5]}",
        "pv: {unit: mbarr, modbus: {register: 5000}}",
        "twice: {formula: 2 * x, inputs: {x: {source: pv, unit: mbarr}}}",
    ],
)
def test_a_misspelt_unit_is_not_also_reported_as_missing(tmp_path, tag):
    site = "devices: {d: {mapping: hart, port: COM1, tags: {TAG}}}".replace("TAG", tag)
    (error,) = errors(tmp_path, site)
    assert "mbarr" in error
    (error,) = errors(tmp_path, site.replace("unit: mbarr, ", "").replace(", unit: mbarr", ""))
    assert "unit can change" in error
