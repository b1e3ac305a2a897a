"""The layouts `tag` and `device`, as a subscriber to mosquitto sees them."""

import json

import paho.mqtt.client as paho
import pytest

from bridge.model.payload import iso_time
from bridge.model.quality import Quality
from bridge.model.tags import Batch, TagSpec
from bridge.model.units import unit
from bridge.model.values import DataType
from tests.outputs.mqtt.rig import PRESSURE, ROOT, STATUS, baro
from tests.support.hub import make_device
from tests.support.waiting import until

BARO = f"{ROOT}/baro"


@pytest.mark.parametrize(("version", "qos"), [("3.1.1", 0), ("3.1.1", 1), ("3.1.1", 2), ("5", 1), ("5", 2)])
async def test_every_sample_arrives_in_order_and_the_last_is_retained(rig, version, qos):
    await rig.start(version=version, qos=qos)
    samples = [float(each // 2) for each in range(300)]
    for sample in samples:
        rig.set(sample, sample=True)
    await until(lambda: rig.values(PRESSURE) == [None, *samples])
    retained = await rig.retained()
    assert retained[STATUS] == b"online"
    assert retained[PRESSURE] == {
        "value": 149.0,
        "unit": "hPa",
        "quality": "good",
        "reason": None,
        "timestamp": iso_time(rig.hub.devices["baro"].tags["pressure"].timestamp),
    }


async def test_only_changes_of_value_or_quality_go_out(rig):
    await rig.start(prefix="site/hall/")
    for value, quality in [(1.0, "GOOD"), (1.0, "GOOD"), (1.0, "STALE"), (1.0, "SENSOR_FAILURE")]:
        rig.set(value, Quality[quality])
    await until(lambda: rig.seen.last("site/hall/baro/pressure").get("reason") == "sensor_failure")
    assert [(each["value"], each["reason"]) for each in rig.seen.payloads("site/hall/baro/pressure")] == [
        (None, "waiting"),
        (1.0, None),
        (1.0, "stale"),
        (None, "sensor_failure"),
    ]


async def test_online_comes_after_the_values_that_it_vouches_for(rig):
    await rig.start()
    await until(lambda: rig.raw(STATUS))
    assert [each.topic for each in rig.seen.messages].index(STATUS) == len(rig.hub.devices["baro"].tags)


@pytest.mark.parametrize(("layout", "topic"), [("tag", PRESSURE), ("device", BARO)])
async def test_a_heartbeat_keeps_the_time_of_the_value(rig, layout, topic):
    await rig.start(layout=layout, heartbeat="100ms")
    rig.set(7.5)
    found = lambda: [each for each in rig.raw(topic) if b":7.5" in each]  # noqa: E731
    await until(lambda: len(found()) >= 3)
    arrived = iso_time(rig.hub.devices["baro"].tags["pressure"].timestamp)
    assert {json.loads(each)["timestamp"] for each in found()} == {arrived}


@pytest.mark.parametrize(("version", "qos"), [("3.1.1", 0), ("3.1.1", 1), ("5", 1)])
async def test_a_clean_stop_leaves_nothing_good_and_nothing_buffered(rig, version, qos):
    await rig.start(version=version, qos=qos)
    rig.set(1.0)
    output = rig.output
    await rig.stop()
    rig.link.cut()  # so what has not reached the broker by now never will
    retained = await rig.retained()
    assert retained.pop(STATUS) == b"offline"
    assert {each["reason"] for each in retained.values()} == {"out_of_service"}
    assert output.status().figures["backlog_messages"] == 0


async def test_a_stop_does_not_wait_for_a_slow_broker_to_acknowledge_each_value(rig, monkeypatch):
    monkeypatch.setattr("bridge.outputs.mqtt.output._FAREWELL_PATIENCE", 0.3)
    await rig.start(max_inflight=1)
    await until(lambda: rig.raw(STATUS))
    rig.link.delay = 0.2
    await rig.stop()
    await until(lambda: rig.raw(STATUS)[-1] == b"offline")
    retained = await rig.retained()
    assert {each["reason"] for each in retained.values() if each != b"offline"} == {"out_of_service"}


async def test_the_will_says_offline(rig):
    await rig.start()
    await until(lambda: rig.raw(STATUS))
    await rig.cut()
    await until(lambda: rig.raw(STATUS) == [b"online", b"offline"])
    assert (await rig.retained())[STATUS] == b"offline"


@pytest.mark.parametrize(("settings", "seconds"), [({}, 180), ({"expiry": "1h"}, 3600), ({"expiry": "0"}, 0)])
async def test_on_mqtt_5_values_expire_and_the_status_does_not(rig, settings, seconds):
    await rig.start(version="5", **settings)
    await until(lambda: rig.raw(STATUS))
    found = {}
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
    client.on_message = lambda _client, _data, message: found.update({message.topic: message.properties})
    client.connect("127.0.0.1", rig.broker.port)
    client.subscribe("#")
    await until(lambda: client.loop(0.01) or {STATUS, PRESSURE} <= set(found))
    client.disconnect()
    assert getattr(found[PRESSURE], "MessageExpiryInterval", 0) == pytest.approx(seconds, rel=0.2)
    assert not hasattr(found[STATUS], "MessageExpiryInterval")


async def test_a_poll_of_several_replies_is_one_message(rig):
    await rig.start(layout="device")
    tags = rig.hub.devices["baro"].tags
    tags["pv"].unit = unit("psi")
    for _ in range(2):
        rig.hub.set("baro", {"pressure": 1013.2, "pv": 2.0}, complete=False)
        rig.hub.set("baro", {"config.damping": None}, Quality.SENSOR_FAILURE)
    await until(lambda: len(rig.raw(BARO)) == 3)
    first, second = rig.seen.payloads(BARO)[1:]
    assert second == {
        "timestamp": iso_time(tags["config.damping"].timestamp),
        "values": {"pressure": 1013.2, "pv": 2.0, "config.damping": None},
        "quality": {"config.damping": "sensor_failure"},
        "units": {"pv": "psi"},
    }
    assert first["values"] == second["values"]
    assert BARO not in await rig.retained()


async def test_a_tag_that_comes_twice_in_a_poll_keeps_both_samples(rig):
    await rig.start(layout="device")
    rig.set(1.0, Quality.OUT_OF_RANGE, complete=False)
    rig.set(2.0)
    await until(lambda: len(rig.raw(BARO)) == 3)
    assert [(each["values"], each["quality"]) for each in rig.seen.payloads(BARO)[1:]] == [
        ({"pressure": 1.0}, {"pressure": "out_of_range"}),
        ({"pressure": 2.0}, {}),
    ]


async def test_a_new_range_does_not_put_an_old_value_into_a_poll(rig):
    await rig.start(layout="device")
    rig.hub.set("baro", {"pv": 1.0})
    tag = rig.hub.devices["baro"].tags["pv"]
    rig.output.publish(Batch(tag.device, tag.timestamp + 60, [tag], [tag], complete=False))
    rig.set(2.0)
    await until(lambda: len(rig.raw(BARO)) == 3)
    assert rig.seen.last(BARO)["values"] == {"pressure": 2.0}


async def test_a_reload_clears_removed_tags_and_keeps_the_connection(rig):
    await rig.start(baro(), baro("old"))
    changed = make_device("baro", TagSpec("pressure", DataType.FLOAT))
    await rig.reload(removed=["baro", "old"], added=[changed, baro("new")])
    rig.hub.set("new", {"pressure": 3.0})
    await until(lambda: 3.0 in rig.values(f"{ROOT}/new/pressure"))
    expected = {f"{ROOT}/{device.name}/{tag}" for device in rig.hub.devices.values() for tag in device.tags}
    assert set(await rig.retained()) == {STATUS, *expected}
    assert b"" not in rig.raw(PRESSURE)
    assert rig.figure("connects_total") == 1


@pytest.mark.parametrize("during", ["an outage", "a stop"])
async def test_a_device_that_was_removed_while_away_is_cleared_later(rig, during):
    await rig.start(baro(), baro("old"))
    await until(lambda: rig.raw(STATUS))
    if during == "a stop":
        await rig.stop()
        await rig.start(baro())
    else:
        await rig.cut()
        await rig.reload(removed=["old"])
        rig.link.mend()
    await until(lambda: rig.raw(STATUS).count(b"online") == 2)
    assert not [topic for topic in await rig.retained() if "/old/" in topic]


async def test_a_copied_state_folder_does_not_clear_the_topics_of_another_bridge(rig):
    await rig.start()
    await rig.stop()
    await rig.start(baro("other"), prefix="second")
    await until(lambda: rig.raw("second/status"))
    assert PRESSURE in await rig.retained()


@pytest.mark.parametrize(
    "content", [b"\xff", b"[]", b'{"version":1,"prefix":"tagbridge/plant","topics":[1]}']
)
async def test_a_damaged_list_of_topics_is_reported_and_replaced(rig, content, caplog):
    (rig.folder / "mqtt-retained.json").write_bytes(content)
    await rig.start()
    await until(lambda: b"baro/pressure" in (rig.folder / "mqtt-retained.json").read_bytes())
    assert "cannot read" in caplog.text
