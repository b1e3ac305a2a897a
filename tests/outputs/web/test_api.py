import asyncio
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from bridge.model.hub import Frame, PortStatus
from bridge.model.quality import Quality
from tests.outputs.web.rig import Rig, transmitter
from tests.support.waiting import until


async def test_devices_in_trouble_come_first_and_say_why():
    async with Rig(*map(transmitter, "abc"), transmitter("d", enabled=False)) as rig:
        rig.hub.set("b", {"status.hot": True, "health": 3})
        rig.hub.set("b", {"temperature": 90.0}, Quality.OUT_OF_RANGE)
        rig.take_offline("c")
        c, b, a, d = (await rig.api("devices"))["devices"]
        assert [each["state"] for each in (c, b, a, d)] == ["offline", "off_spec", "normal", "disabled"]
        assert c["problem"] == "no reply"
        assert b["active_bits"] == [
            {"name": "status.hot", "description": "The sensor is too hot", "health": "off_spec"}
        ]
        assert b["not_good"] == {"temperature": "out_of_range"}
        assert (a["active_bits"], a["not_good"]) == ([], {})
        counts = (await rig.api("status"))["devices"]
        assert {state for state, count in counts.items() if count} == {each["state"] for each in (a, b, c, d)}


async def test_a_long_list_is_searched_and_paged():
    async with Rig(*(transmitter(f"pt{number}", description="Hall 2") for number in range(120))) as rig:
        rig.take_offline("pt77")
        for query, total, names in [
            ("limit=2", 120, ["pt77", "pt0"]),
            ("offset=119", 120, ["pt119"]),
            ("find=PT11&limit=2&offset=1", 11, ["pt110", "pt111"]),
            ("state=offline&find=hall", 1, ["pt77"]),
        ]:
            answer = await rig.api(f"devices?{query}")
            assert (answer["total"], [each["name"] for each in answer["devices"]]) == (total, names)
        assert len((await rig.api("devices"))["devices"]) == 120


async def test_a_tag_has_its_payload_age_and_addresses():
    async with Rig() as rig:
        rig.hub.devices["pt"].tags["pressure"].read_at = time.monotonic() - 100
        tag = await rig.api("devices/pt/tags/pressure")
        assert (tag["value"], tag["unit"], tag["quality"], tag["reason"]) == (101.325, "kPa", "good", None)
        assert 100 <= tag["age"] < 130
        assert tag["opcua"] == "ns=2;s=pt.pressure"
        unread = await rig.api("devices/pt/tags/info.tag")
        assert [unread[key] for key in ("value", "reason", "age", "trend")] == [None, "waiting", None, None]


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("api/v1/devices/nobody", 404),
        ("api/v1/devices/pt/tags/nothing", 404),
        ("api/v1/devices?limit=-1", 400),
        ("api/v1/devices?trend=%C2%B2", 400),
        ("api/v1/devices?state=fine", 400),
        ("static/..%2Foutput.py", 404),
    ],
)
async def test_wrong_requests(path, status):
    async with Rig() as rig:
        assert (await rig.get(path)).status == status


async def test_a_reload_shows_at_once():
    async with Rig() as rig:
        removed = rig.hub.devices.pop("pt")
        added = rig.hub.devices["new"] = transmitter("new")
        await rig.output.update_devices([removed], [added])
        assert [(each["name"], each["state"]) for each in (await rig.api("devices"))["devices"]] == [
            ("new", "waiting")
        ]
        rig.hub.set("new", {"pressure": 5.0})

        async def trend():
            return (await rig.api("devices?trend=5"))["devices"][0]["trend"]

        assert (await until(trend))[0][1:] == [5.0, "good"]


async def test_ports():
    async with Rig() as rig:
        rig.hub.ports = [
            PortStatus("COM3", "9600 8N1", True, None, 0.25, ["pt"], [Frame(0.5, True, ">01P\\r")]),
            PortStatus("COM4", "9600 8N1", False, "unplugged", 0, [], []),
        ]
        assert [port["name"] for port in (await rig.api("ports"))["ports"]] == ["COM4", "COM3"]
        (port,) = (await rig.api("ports?find=pt"))["ports"]
        assert port["load"] == 0.25
        assert port["frames"] == [{"timestamp": "1970-01-01T00:00:00.500Z", "sent": True, "text": ">01P\\r"}]


async def test_metrics():
    odd = 'COM"3\\\n'
    async with Rig(*(transmitter(f"pt{number}") for number in range(250))) as rig:
        rig.hub.ports = [PortStatus(odd, "", True, None, 0.25, [], [])]
        rig.hub.set("pt1", {"pressure": 1.0}, Quality.STALE)
        rig.hub.set("pt1", {"comm.polls": 7})
        rig.take_offline("pt2")
        families = list(text_string_to_metric_families(await (await rig.get("metrics")).text()))
    assert len({family.name for family in families}) == len(families)
    assert all(family.name.startswith("tagbridge_") and family.type != "unknown" for family in families)
    samples = {
        (
            each.name.removeprefix("tagbridge_"),
            *(value for _, value in sorted(each.labels.items())),
        ): each.value
        for family in families
        for each in family.samples
    }
    assert sum(key[0] == "tag_value" for key in samples) == 499
    assert ("tag_value", "pt1", "pressure", "kPa") not in samples
    expected = {
        ("tag_value", "pt249", "pressure", "kPa"): 101.325,
        ("device_live_tags", "pt1", "uncertain"): 1,
        ("device_polls_total", "pt1"): 7,
        ("device_online", "pt2"): 0,
        ("device_health", "pt2"): 1,
        ("port_load_ratio", odd): 0.25,
        ("output_clients", "web"): 1,
        ("web_requests_total",): 1,
    }
    assert {key: samples[key] for key in expected} == expected


async def test_healthz_is_about_the_bridge_alone():
    async with Rig() as rig:
        rig.take_offline("pt")
        answers = await asyncio.gather(rig.get("healthz"), rig.get("healthz", "HEAD"))
        assert [each.status for each in answers] == [200, 200]
        assert await answers[0].json() == {"status": "ok"}
