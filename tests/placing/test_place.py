import os
import re

import pytest

from bridge.model.errors import InvalidValue
from bridge.placing.layout import BLOCK, Need, lay_out
from tests.support.importing import command, plans

HEAD = "adapter: modbus\ntags:\n"
PLACE = r"modbus: \{register: \d+, quality_register: \d+\}"


def placed(folder, text):
    """The text, and the places as the bridge reads them."""
    path = folder / "mapping.yaml"
    path.write_text(text, encoding="utf-8")
    done = command("place", path)
    assert done.code == 0, done.said
    assert path.read_text(encoding="utf-8") == text
    path.write_text(done.text, encoding="utf-8")
    assert command("place", path).text == done.text
    return done.text, {name: tag.spec.modbus for name, tag in plans(path).items()}


def test_every_character_of_the_file_stays(tmp_path):
    text = """\
# Kühler 😀, 25 °C
adapter:   modbus
tags:
    a:   {source: holding:0:uint16,   no_reading: [0xFFFF]}   # aligned
    b:
        source: 'holding:1:int16'
        no_reading:
          - -1      # open

    # about c
    c:
        source: "holding:2:int16"
        description: |
            two
            lines
    d: {
      source: "coil:0",  # last
    }
    e: {source: "holding:3:int16", description: }
# the end
"""
    result, places = placed(tmp_path, text)
    assert all(places.values())
    assert re.sub(rf", {PLACE}| +{PLACE}\n", "", result).replace(":  }", ": }") == text
    assert re.search(rf"# open\n {{8}}{PLACE}\n\n    # about c", result)


def test_live_values_come_first_in_blocks_that_one_request_reads(tmp_path):
    names = [f"{'config.' * (number % 3 == 0)}v{number}" for number in range(150)]
    _, places = placed(
        tmp_path, HEAD + "".join(f"  {name}: {{source: 'input:0:float32'}}\n" for name in names)
    )
    live = [places[name] for name in names if "." not in name]
    assert [each.register for each in live[:41]] == list(range(0, 82, 2))
    assert max(each.quality_register for each in live) < min(
        places[name].register for name in names if "." in name
    )
    assert all(each.register // BLOCK == each.quality_register // BLOCK for each in places.values())


@pytest.mark.parametrize(
    ("keys", "kind", "length"),
    [
        ("source: 'holding:0:uint16'", "int32", 2),
        ("source: 'holding:0:uint32'", "uint32", 2),
        ("source: 'holding:0:int48'", "int64", 4),
        ("source: 'holding:0:int16', scale: 0.1", "float32", 2),
        ("source: 'holding:0:uint32', scale: 0.1", "float64", 4),
        ("source: 'holding:0:float64'", "float64", 4),
        ("source: 'holding:0:string:20'", "string", 20),
        ("source: 'holding:0:uint32', bit: 20", "bool", 1),
        ("formula: 'a * 10000 + b', inputs: {a: 'input:0:uint16', b: 'input:1:uint16'}", "float64", 4),
    ],
)
def test_the_type_loses_nothing(tmp_path, keys, kind, length):
    place = placed(tmp_path, f"{HEAD}  x: {{{keys}}}")[1]["x"]
    assert (place.type, place.length) == (kind, length)


def test_places_stay_and_no_gap_or_disabled_tag_is_reused(tmp_path):
    _, places = placed(
        tmp_path,
        HEAD + "  new: {source: 'coil:0'}\n  old: {source: 'coil:1', modbus: {register: 10}}\n"
        "  gone: {source: 'coil:2', enabled: false, modbus: {register: 20, quality_register: 31}}\n"
        "  hidden: {source: 'coil:3', modbus: null}\n",
    )
    assert (places["old"].register, places["new"].register, places["hidden"]) == (10, 32, None)


@pytest.mark.parametrize(
    "text",
    [
        "extends: ./base.yaml",
        "extends: ./base.yaml\ntags: {}\n",
        "{extends: ./base.yaml}",
        "extends: ./base.yaml\ntags:\n  a: {unit: V}\n  c:\n    source: coil:0\nrules: []\n",
        HEAD + "  a: &same {source: 'coil:0'}\n  b: *same\n  c:\n    <<: *same\n",
    ],
)
def test_tags_of_a_base_and_aliases_get_their_own_places(tmp_path, text):
    (tmp_path / "base.yaml").write_text(HEAD + "  a: {source: 'input:0:int16'}\n  b: {source: 'coil:1'}\n")
    assert all(placed(tmp_path, text)[1].values())


def test_a_shipped_base_keeps_room_to_grow_and_a_unit_that_varies_gets_a_register(tmp_path):
    place = placed(tmp_path, "extends: honeywell-hpb\ntags:\n  again: {source: pressure}\n")[1]["again"]
    assert (place.register, place.quality_register, place.unit_register) == (2000, 2002, 2003)


def test_the_word_order_constant_is_passed_by_and_a_full_unit_is_refused():
    needs = [Need(f"v{number}", "float32", 2, True) for number in range(50)]
    used = {int(each) for entry in lay_out(needs, {9980}).values() for each in re.findall(r"\d+", entry)}
    assert used.isdisjoint({9996, 9997})
    with pytest.raises(InvalidValue, match="divide the tags"):
        lay_out([Need(f"v{number}", "string", 120, False) for number in range(600)])


def test_write_changes_the_file_and_a_wrong_file_is_left_alone(tmp_path):
    path = tmp_path / "mapping.yaml"
    path.write_bytes(b"adapter: modbus\r\ntags:\r\n  a: {source: 'coil:0'}\r\n")
    assert command("place", path, "--write")[:2] == (0, "")
    assert path.read_bytes().endswith(b"quality_register: 1}}\r\n")
    for text, said in (
        (HEAD + "  a: {source: nonsense}\n", "no Modbus source"),
        ("devices: {}", "a site file"),
    ):
        path.write_text(text)
        done = command("place", path, "--write")
        assert (done.code, path.read_text()) == (2, text)
        assert said in done.said


def test_a_tag_that_is_made_of_wide_ones_gets_a_wide_place(tmp_path):
    tags = """\
  a: {source: "holding:0:uint32"}
  sum: {formula: x + 1, inputs: {x: {tag: a}}}
  whole: {source: "holding:2:float64", type: int}
"""
    _, places = placed(tmp_path, HEAD + tags)
    assert (places["sum"].type, places["whole"].type) == ("float64", "int64")


def test_write_puts_the_text_on_the_disk_before_it_replaces_the_file(tmp_path, monkeypatch):
    path, text = tmp_path / "mapping.yaml", HEAD + "  a: {source: 'coil:0'}\n"
    path.write_text(text)
    path.chmod(0o664)
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file).st_size, path.read_text())))
    assert command("place", path, "--write").code == 0
    assert synced == [(path.stat().st_size, text)]
    assert (path.stat().st_mode & 0o777, list(tmp_path.iterdir())) == (0o664, [path])
