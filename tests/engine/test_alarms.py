"""Alarms in simulated time, on registers that a test sets."""

import asyncio
import json

import pytest

from bridge.config.problems import ConfigError
from bridge.config.site import load_site
from bridge.model.writes import Caller, Outcome
from bridge.plugin import Quality
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.registers import audit_lines, modbus_site, on_registers, read_once
from tests.support.simulated import simulated
from tests.support.waiting import until

MAPPING = """
tags:
  level:
    source: "holding:0:int16"
    source_unit: mm
    no_reading: [-1]
    alarms: {high: {limit: 100, hysteresis: 10, delay: 5s, severity: 700}, low: 20}
  flow: {source: "holding:1:int16", no_reading: [-1]}
  status.hot: {source: "holding:2:uint16", bit: 0, health: maintenance, description: Too hot}
  status.broken: {source: "holding:2:uint16", bit: 1, health: failure}
  status.door: {source: "holding:2:uint16", bit: 2}
"""
HIGH, LOW = "alarm.level.high", "alarm.level.low"
ANN = Caller("opcua", "ann")


def tank(folder, level=50, entry="", head="alarms: {}"):
    return on_registers(folder, MAPPING, entry, held={0: level}, head=head)


def state(bench, name):
    return bench.hub.alarms["d"][name].state


def standing(bench):
    return {
        each.tag.name: (each.state.active, each.state.acknowledged)
        for each in bench.hub.site_alarms.standing()
    }


def shown(bench, name):
    tag = bench.tag(f"d.{name}")
    return tag.value, tag.quality.reason


async def hold(bench, seconds, *values, at=0):
    bench.device.put(at, *values)
    await asyncio.sleep(seconds)


@simulated
async def test_a_limit_has_its_delay_and_its_hysteresis(tmp_path):
    async with tank(tmp_path, head="") as bench:
        assert list(bench.hub.alarms["d"]) == [HIGH, LOW] and shown(bench, HIGH) == (None, "waiting")
        for level, seconds, is_on in [
            (100, 9, 0),
            (101, 4, 0),
            (99, 2, 0),
            (101, 4, 0),
            (101, 3, 1),
            (91, 9, 1),
            (90, 2, 0),
        ]:
            await hold(bench, seconds, level)
            assert (shown(bench, HIGH), state(bench, HIGH).active) == ((bool(is_on), None), is_on), level
        assert (state(bench, HIGH).severity, state(bench, HIGH).message) == (700, "d: level is above 100 mm")
        assert standing(bench) == {HIGH: (False, False)}


@simulated
async def test_an_acknowledgement_is_for_the_activation_that_was_seen(tmp_path):
    async with tank(tmp_path, 10) as bench:

        async def acknowledge(activation, caller=ANN, comment="on my way"):
            return (await bench.hub.acknowledge("d", LOW, activation, comment, caller)).outcome

        await asyncio.sleep(2)
        first = state(bench, LOW).id
        await hold(bench, 2, 50)
        await hold(bench, 2, 10)
        second = state(bench, LOW).id
        assert await acknowledge(first) is Outcome.REJECTED
        assert await acknowledge(second, Caller("opcua", "vic", "a viewer")) is Outcome.DENIED
        assert await acknowledge(second, comment="x" * 201) is Outcome.OUT_OF_RANGE
        assert standing(bench) == {LOW: (True, False)}
        assert [await acknowledge(second) for _ in range(2)] == [Outcome.DONE, Outcome.UNCHANGED]
        assert (state(bench, LOW).user, state(bench, LOW).comment) == ("ann", "on my way")
        await hold(bench, 2, 50)
        assert standing(bench) == {}
    results = [(each["who"], each["result"], each["alarm"]) for each in audit_lines(tmp_path)]
    assert results[1] == ("vic", "denied", "acknowledge") and len(results) == 5


@simulated
async def test_while_its_source_is_bad_an_alarm_neither_ends_nor_comes(tmp_path):
    async with tank(tmp_path, 10) as bench:
        await asyncio.sleep(2)
        await hold(bench, 9, -1)
        assert (shown(bench, LOW), shown(bench, HIGH)) == ((True, "stale"), (False, "stale"))
        await hold(bench, 3, 200)
        await hold(bench, 9, -1)
        assert not state(bench, HIGH).id


@simulated
async def test_a_standing_alarm_outlasts_a_reload_and_a_restart(tmp_path):
    async with tank(tmp_path, 10) as bench:
        await asyncio.sleep(2)
        before = state(bench, LOW)
        await bench.reload(modbus_site(tmp_path, MAPPING, "description: new", head="alarms: {}"))
        await asyncio.sleep(2)
        assert state(bench, LOW) == before
        assert {each.value for each in bench.history(f"d.{LOW}")} == {True}
    async with tank(tmp_path, -1) as bench:
        assert state(bench, LOW) == before and shown(bench, LOW) == (True, "stale")


@simulated
async def test_status_bits_alarm_by_their_class_and_health_only_if_none_says_why(tmp_path):
    async with tank(tmp_path) as bench:
        await hold(bench, 9, 0b111, at=2)
        assert {name: state(bench, name).severity for name in standing(bench)} == {
            "status.hot": 300,
            "status.broken": 900,
        }
        assert state(bench, "status.hot").message == "d: Too hot"
        await hold(bench, 9, -1, 1, at=1)
        assert state(bench, "health").message == "d has failed: flow (sensor_failure)"
        await hold(bench, 2, 0, at=1)
        assert standing(bench)["health"] == (False, False)


@simulated
async def test_an_excluded_status_bit_raises_no_alarm(tmp_path):
    async with tank(tmp_path, head="alarms: {exclude: ['*.status.hot']}") as bench:
        await hold(bench, 9, 0b11, at=2)
        assert list(standing(bench)) == ["status.broken"]


@pytest.mark.parametrize("entry", ["poll: 100ms", "poll: 5s"])
@simulated
async def test_a_dead_device_gives_one_alarm(tmp_path, entry):
    more = "  sums: {tags: {x: {formula: a, inputs: {a: {device: d, tag: flow}}}}}\n"
    async with on_registers(tmp_path, MAPPING, entry, held={0: 50}, head="alarms: {}", more=more) as bench:
        await asyncio.sleep(11)
        bench.cable("d").cut()
        await asyncio.sleep(60)
        assert (
            standing(bench) == {"online": (True, False)}
            and "d is offline: no reply" in state(bench, "online").message
        )
        bench.cable("d").mend()
        await asyncio.sleep(60)
        assert standing(bench) == {"online": (False, False)}


@simulated
async def test_a_device_that_is_disabled_gives_none(tmp_path):
    async with tank(tmp_path, 10) as bench:
        await asyncio.sleep(2)
        await bench.reload(modbus_site(tmp_path, MAPPING, "enabled: false", head="alarms: {}"))
        await asyncio.sleep(30)
        assert standing(bench) == {} and bench.tag(f"d.{LOW}").quality is Quality.OUT_OF_SERVICE
    assert json.loads((tmp_path / "state" / "alarms.json").read_text()) == {"version": 1, "alarms": {}}


@simulated
async def test_a_chattering_alarm_is_held_on(tmp_path):
    async with tank(tmp_path, entry="poll: 100ms") as bench:
        for _ in range(250):
            await hold(bench, 0.2, 10)
            await hold(bench, 0.2, 50)
        assert 25 <= sum(each.value is True for each in bench.history(f"d.{LOW}")) <= 31
        await asyncio.sleep(11)
        assert shown(bench, LOW) == (False, None)


@simulated
async def test_a_limits_tag_can_be_read_once(tmp_path):
    async with tank(tmp_path, 10) as bench:
        assert await read_once(bench, f"d.{LOW}") == {f"d.{LOW}": (True, None)}


@simulated
async def test_a_damaged_file_is_set_aside(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "alarms.json").write_text('{"version": 1, "alarms": {"d.online": {"active": []}}}')
    async with tank(tmp_path, 10) as bench:
        await asyncio.sleep(2)
        assert standing(bench) == {LOW: (True, False)} and list(tmp_path.glob("state/alarms.json.damaged-*"))


async def test_an_acknowledgement_that_cannot_be_stored_is_not_confirmed(tmp_path):
    (tmp_path / "state" / "alarms.new").mkdir(parents=True)
    async with tank(tmp_path, 10) as bench:
        await bench.until(lambda: bench.hub.output_status()["alarms"].problem)
        assert (await bench.hub.acknowledge("d", LOW, None, None, ANN)).outcome is Outcome.UNKNOWN


async def test_an_acknowledgement_is_stored_at_once_when_the_disk_is_back(tmp_path):
    (obstacle := tmp_path / "state" / "alarms.new").mkdir(parents=True)
    async with tank(tmp_path, 10) as bench:
        await bench.until(lambda: bench.hub.output_status()["alarms"].problem)
        obstacle.rmdir()
        result = await bench.hub.acknowledge("d", LOW, None, "a\r\nb\t20\N{NO-BREAK SPACE}°C", ANN)
        assert result.outcome is Outcome.DONE
    stored = json.loads((tmp_path / "state" / "alarms.json").read_text())["alarms"]
    assert stored[f"d.{LOW}"]["comment"] == "a\nb 20 °C"


@simulated
async def test_a_standing_alarm_takes_up_a_changed_limit_and_severity(tmp_path):
    async with tank(tmp_path, 10) as bench:
        await asyncio.sleep(2)
        activation = state(bench, LOW).id
        entry = "tags: {level: {unit: cm, alarms: {low: {limit: 3, severity: 950}}}}"
        await bench.reload(modbus_site(tmp_path, MAPPING, entry, head="alarms: {}"))
        now = state(bench, LOW)
        assert (now.id, now.severity, now.message) == (activation, 950, "d: level is below 3 cm")


def test_check_warns_of_a_limit_on_a_tag_that_is_not_polled(tmp_path):
    path = tmp_path / "site.yaml"
    path.write_text(modbus_site(tmp_path, MAPPING, "tags: {level: {poll: on_demand}}"))
    (warning,) = load_site(path).warnings
    assert "level is not read regularly" in str(warning)


def limits(folder, overrides):
    path = folder / "site.yaml"
    path.write_text(modbus_site(folder, MAPPING, f"unit_id: 1, tags: {{{overrides}}}"))
    return {tag.name: tag for tag in load_site(path).devices["d"].spec.tags if tag.limit}


def test_limits_keep_their_meaning_under_another_unit_and_merge(tmp_path):
    found = limits(tmp_path, "level: {unit: cm, alarms: {high_high: 15, low: null}}")
    assert {name: (tag.limit.value, tag.limit.hysteresis) for name, tag in found.items()} == {
        "alarm.level.high_high": (15, 0),
        HIGH: (10, 1),
    }
    assert limits(tmp_path, "level: {alarms: null}") == {}


def test_a_limits_tag_takes_a_place_on_modbus_in_either_way(tmp_path):
    found = limits(
        tmp_path,
        f"{HIGH}: {{modbus: {{register: 7}}}},"
        " level: {alarms: {low: {limit: 1, modbus: {register: 8}}}}",
    )
    assert [tag.modbus.register for tag in found.values()] == [7, 8]


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("level: {alarms: {low: 100}}", r"out of order: high \(100\) must be above low"),
        ("level: {unit: m, alarms: {high_high: 0.05}}", "out of order"),
        ("status.door: {alarms: {high: 1}}", "a bool has no limits"),
        ("level: {alarms: {hihg: 1}}", "high"),
        ("level: {alarms: {high: {delay: 1s}}}", "limit is missing"),
        (f"{HIGH}: {{source: 'coil:0'}}", "also the tag of a limit"),
        (f"{HIGH}: {{poll: 1s}}", "takes no `poll`"),
        ("alarm: {source: 'coil:0'}", "dotted prefix"),
        ("alarm.flow.high: {modbus: {register: 1}}", "there is no tag"),
    ],
)
def test_check_refuses_limits_that_cannot_work(tmp_path, overrides, cause):
    with pytest.raises(ConfigError, match=cause):
        limits(tmp_path, overrides)


async def test_under_max_rate_only_an_alarms_newest_state_waits(tmp_path):
    async with Mosquitto(tmp_path) as broker, Subscriber(broker.port, "+/+/d/+/alarm") as seen:
        head = f"mqtt: {{url: '{broker.url}', max_rate: 4, include: ['d.{LOW}']}}"
        async with tank(tmp_path, entry="poll: 10ms", head=head) as bench:
            await until(lambda: seen.messages)
            for level in [10, 50] * 15 + [10]:
                bench.device.put(0, level)
                await until(lambda is_low=level == 10: state(bench, LOW).active == is_low)
            topic, last = seen.messages[0].topic, state(bench, LOW).id
            await until(lambda: seen.last(topic)["id"] == last)
    assert len(seen.messages) < 15
