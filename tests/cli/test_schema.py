import json
import re
from functools import cache

import pytest
import yaml
from jsonschema import Draft202012Validator

from bridge.cli.main import main
from bridge.cli.schema import schema
from bridge.config.mappings import shipped_mappings
from bridge.config.site import load_site
from tests.test_site_files import SITES

DEVICE = "devices:\n  d:\n    mapping: validyne-p56\n    port: COM3\n"
ACCEPTED = [
    "devices:\nopcua:\nmodbus:\nmqtt:\nweb:\nports:\nstate_dir:",
    "version: '1'\nname: 2024\ndevices: {}",
    DEVICE + "    address: 08\n    serial_number: 00052036\n    unit_id: '7'\n    register_offset: 0x10",
    DEVICE + "    description: 2024-05-17\n    enabled: 'no'",
    DEVICE + "    description: on\n    enabled: 1\n    unit_id: 09",
    DEVICE
    + "    unit_id: ${NUMBER}\n    enabled: ${SWITCH}\n    poll: ${NUMBER}s\nmqtt:\n  layout: ${LAYOUT}",
    DEVICE + "    tags: {pressure: {deadband: 1e-3, range: [-1, '5'], health: NONE, modbus: null}}",
    DEVICE + "ports: {COM3: {parity: Even, gap: 0, echo: yes, baud: 19200}}",
    DEVICE + "mqtt: {version: 5, heartbeat: 0, username: 12, password: 1234}\nweb: {listen: 8080}",
    DEVICE + "mqtt: {version: 3.1.1}",
]
REFUSED = [
    "name: plant",
    DEVICE + "opcau: {}",
    DEVICE + "    adress: 1",
    DEVICE + "    unit_id: 300",
    DEVICE + "    unit_id: one",
    DEVICE + "    enabled: perhaps",
    DEVICE + "    tags: {pressure: {units: kPa}}",
    DEVICE + "modbus: {word_order: ABDC}",
    "devices: {d: {port: COM3}}",
]


@cache
def validator(kind):
    return Draft202012Validator(schema(kind))


def errors(kind, text):
    """As an editor sees the file. To a parser, ${NAME} inside {braces} is not YAML unless it is quoted."""
    parsed = yaml.safe_load(re.sub(r"\$\{(\w+)\}", r"VARIABLE_\1_END", text))
    document = json.loads(re.sub(r"VARIABLE_(\w+?)_END", r"${\1}", json.dumps(parsed, default=str)))
    return [f"{error.json_path}: {error.message[:200]}" for error in validator(kind).iter_errors(document)]


@pytest.mark.parametrize(("arguments", "key"), [([], "devices"), (["mapping"], "extends")])
def test_the_command_prints_a_valid_schema(arguments, key, capsys):
    assert main(["schema", *arguments]) == 0
    text = capsys.readouterr().out
    printed = json.loads(text)
    Draft202012Validator.check_schema(printed)
    assert key in printed["properties"]
    assert set(re.findall(r'"#/\$defs/([^"]+)"', text)) <= printed["$defs"].keys()
    assert "word_order" in printed["$defs"]["modbus"]["properties"]  # an adapter's options are offered


@pytest.mark.parametrize("name", shipped_mappings())
def test_every_shipped_mapping_is_accepted(name):
    assert not errors("mapping", shipped_mappings()[name].read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", SITES)
def test_every_shipped_and_documented_site_is_accepted(name):
    assert not errors("site", SITES[name].text)


@pytest.mark.parametrize("text", ACCEPTED)
def test_what_the_loader_accepts_is_accepted(text, tmp_path, monkeypatch):
    for name, value in {"NUMBER": "3", "SWITCH": "true", "LAYOUT": "device"}.items():
        monkeypatch.setenv(name, value)
    (tmp_path / "site.yaml").write_text(text)
    load_site(tmp_path / "site.yaml")
    assert not errors("site", text)


@pytest.mark.parametrize("text", REFUSED)
def test_a_mistake_is_marked(text):
    assert errors("site", text)
