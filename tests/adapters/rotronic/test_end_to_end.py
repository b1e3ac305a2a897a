import asyncio
import json
import re
import subprocess
import sys

from tests.support.clients import ThreeOutputs, registers
from tests.support.plant import Plant, tagbridge
from tests.support.tools import shared_file
from tests.support.waiting import until

SITE = """
version: 1
name: plant
devices:
  store: {mapping: rotronic-hf8, port: /dev/ttyUSB0, address: 0, unit_id: 1, options: {slave: false}}
  dock: {mapping: rotronic-hf5, port: /dev/ttyUSB0, address: 5, unit_id: 2, options: {slave: true}}
"""
HUMIDITIES = {"store.probe1.humidity": 41.5, "store.probe2.humidity": 52.25, "dock.probe1.humidity": 63.75}


async def test_pulling_one_probe_spoils_only_its_own_tags_on_all_three_outputs(tmp_path):
    async with ThreeOutputs(tmp_path) as outputs, Plant(SITE + outputs.sections, tmp_path) as plant:

        def bad_on_mqtt():
            last = {each.topic: each.payload for each in list(outputs.mqtt.messages)}
            payloads = {name: json.loads(last.get(row["mqtt"], "{}")) for name, row in outputs.map.items()}
            return {name for name, payload in payloads.items() if payload.get("value") is None}

        async def bad_on_opcua():
            nodes = [outputs.opcua.get_node(row["opcua"]) for row in outputs.map.values()]
            values = await outputs.opcua.read_attributes(nodes)
            return {name for name, each in zip(outputs.map, values, strict=True) if each.StatusCode.is_bad()}

        async def bad_on_modbus():
            live = {unit: await registers(outputs.modbus_port, unit, 0, 125) for unit in (1, 2)}
            return {
                name for name, at in live_block.items() if live[at["unit_id"]][at["quality_register"]] < 64
            }

        async def only_these_are_bad(names):
            async def elsewhere_too():
                return await bad_on_opcua() == names and await bad_on_modbus() == names & live_block.keys()

            await until(lambda: bad_on_mqtt() == names, 40, lambda: bad_on_mqtt() ^ names)
            await until(elsewhere_too, 40)

        for name, humidity in HUMIDITIES.items():
            device, _, parameter = name.partition(".")
            plant.simulators[device].set(parameter, humidity)
        await outputs.connect(plant)
        places = {name: row["modbus"] for name, row in outputs.map.items() if row["modbus"]}
        live_block = {name: at for name, at in places.items() if (at["quality_register"] or 125) < 125}
        not_fitted = {name for name in outputs.map if "analog" in name}
        await only_these_are_bad(not_fitted)

        plant.simulators["store"].set("probe2.missing", True)
        await outputs.agree("store.probe2.humidity", None, "%RH", "sensor_failure")
        pulled = {
            name for name in outputs.map if ".probe2." in name and not name.endswith(("missing", "kind"))
        }
        await only_these_are_bad(not_fitted | pulled)
        for name in HUMIDITIES.keys() - pulled:
            await outputs.agree(name, HUMIDITIES[name], "%RH")

        plant.simulators["store"].set("probe2.missing", False)
        await outputs.agree("store.probe2.humidity", 52.25, "%RH")
        await only_these_are_bad(not_fitted)
        assert any(frame.startswith(b"|{H05RDD") for frame in plant.cable("dock").requests)


async def test_the_reply_of_a_real_probe_through_tagbridge_read(tmp_path):
    captures = json.loads(shared_file("captures.json").read_text(encoding="utf-8"))
    (reply,) = [bytes.fromhex(each["reply_hex"]) for each in captures if each["family"] == "rotronic"]

    async def probe(reader, writer):
        while data := await reader.read(100):
            writer.write(reply * data.count(b"\r"))
        writer.close()

    async with await asyncio.start_server(probe, "127.0.0.1", 0) as server:
        device = f"{{mapping: rotronic-hc2, port: 'tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}'}}"
        (tmp_path / "site.yaml").write_text(f"version: 1\nname: plant\ndevices: {{a: {device}}}")
        result = await tagbridge("read", tmp_path / "site.yaml", "--json")
    assert result.returncode == 0, result.stderr
    tags = json.loads(result.stdout)["a"]
    assert [
        (tags[f"probe1.{name}"]["value"], tags[f"probe1.{name}"]["unit"])
        for name in ("humidity", "temperature")
    ] == [
        (42.47, "%RH"),
        (23.31, "°C"),
    ]
    assert (tags["info.serial_number"]["value"], tags["health"]["value"]) == ("0060257484", 0)
    reasons = {name: tag["reason"] for name, tag in tags.items() if tag["quality"] != "good"}
    assert reasons == {"probe1.calculated": "configuration", "probe1.dew_point": "configuration"}


def test_the_import_leaves_out_all_that_check_does_not_need():
    script = "import sys, adapters.rotronic; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    names = set(re.findall(r"adapters\.rotronic\.(\w+)", loaded))
    assert "parameters" in names
    assert not names & {"driver", "instrument", "readings", "scanner", "simulator"}
