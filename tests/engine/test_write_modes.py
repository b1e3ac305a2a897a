"""What a write reports, how often it is sent, and whose budget it takes."""

import asyncio
import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from bridge.config.problems import ConfigError
from bridge.config.site import load_site
from bridge.engine import audit
from bridge.model.writes import Caller, Outcome
from bridge.plugin import Adjusted, Quality, clock
from bridge.testing import Bench, Fault
from tests.support import toy as toy_module
from tests.support.registers import audit_lines, modbus_site, on_registers, words
from tests.support.simulated import simulated
from tests.support.toy import ToyDriver, toy_site

DRIVE = """
tags:
  level: {source: "holding:0:uint16"}
  setpoint: {source: "holding:2:float32"}
  tenths: {source: "holding:4:int16", scale: 0.1}
  speed: {source: "holding:5:uint16"}
  stop: {source: "holding:6:uint16"}
  pump: {source: "coil:0"}
  current: {source: "holding:7:uint16", write: always}
  reset: {source: "coil:1", write: command}
  order: {source: "holding:100:uint16", scale: 0.5, write: command, poll: never}
"""
HELD = dict(enumerate([*words("f", 20.0), 200], 2))
OPERATOR = Caller("opcua", "ann")


async def outcomes(bench, name, *values):
    return [(await bench.write(name, value)).outcome.value for value in values]


@pytest.mark.parametrize(
    ("tag", "value", "outcome"),
    [
        ("setpoint", 50.0, "rejected"),
        ("setpoint", 20.03, "rejected"),
        ("setpoint", 20.01, "adjusted"),
        ("tenths", 20.1, "rejected"),
        ("tenths", 20.04, "adjusted"),
        ("speed", 1, "rejected"),
        ("current", 16, "rejected"),
        ("pump", True, "rejected"),
    ],
)
@simulated
async def test_a_write_that_is_acknowledged_and_ignored_is_rejected_and_sent_again(
    tmp_path, tag, value, outcome
):
    async with on_registers(tmp_path, DRIVE, held=HELD) as bench:
        await bench.good("d.pump")
        bench.device.ignores_writes = True
        assert await outcomes(bench, f"d.{tag}", value, value) == [outcome] * 2
        assert len(bench.device.writes) == (2 if outcome == "rejected" else 1)
        bench.device.ignores_writes = False
        assert await outcomes(bench, f"d.{tag}", value) == ["done" if outcome == "rejected" else "adjusted"]


@simulated
async def test_a_clamp_that_this_connection_has_seen_is_no_rejection(tmp_path):
    async with on_registers(tmp_path, DRIVE, held=HELD) as bench:
        await bench.good("d.pump")
        bench.device.limit = 300
        assert await outcomes(bench, "d.tenths", 50, 50) == ["adjusted"] * 2 and len(bench.device.writes) == 1
        await bench.write("d.speed", 3)
        assert await outcomes(bench, "d.tenths", 50, 60) == ["adjusted", "rejected"]
        bench.cable("d").cut()
        await bench.until(lambda: not bench.tag("d.online").value)
        bench.cable("d").mend()
        await bench.good("d.pump")
        assert await outcomes(bench, "d.tenths", 50) == ["rejected"]


@simulated
async def test_a_coil_that_was_switched_at_the_panel_is_written(tmp_path):
    async with on_registers(tmp_path, DRIVE, "poll: 10s") as bench:
        await bench.good("d.pump")
        assert await outcomes(bench, "d.pump", False) == ["unchanged"]
        await asyncio.sleep(1.1)
        bench.device.coils[0] = True
        assert await outcomes(bench, "d.pump", False) == ["done"] and bench.device.coils[0] is False


@simulated
async def test_a_plc_that_writes_unchanged_values_in_every_scan_starves_no_poll(tmp_path):
    tags = "".join(
        f'  config.s{n}: {{source: "holding:{n * 20}:uint16", poll: once}}\n' for n in range(1, 25)
    )

    async def scan(name):
        while True:
            assert (await bench.write(name, 0)).outcome is Outcome.UNCHANGED
            await asyncio.sleep(0.01)

    def slow(device):
        device.reply_delay = 0.11

    async with on_registers(
        tmp_path, f'tags:\n  level: {{source: "input:0:uint16"}}\n{tags}', "poll: 300ms", prepare=slow
    ) as bench:
        await bench.good("d.config.s24")
        clients = [asyncio.create_task(scan(f"d.config.s{n}")) for n in range(1, 25)]
        await bench.polls("d", 50, timeout=50 * 0.3 + 1)
        assert not any(each.done() for each in clients) and not bench.device.writes
        assert [change.quality for change in bench.history("d.level")] == [Quality.GOOD]
        for each in clients:
            each.cancel()


@simulated
async def test_always_sends_every_write_within_its_own_budget(tmp_path):
    async with on_registers(tmp_path, DRIVE) as bench:
        await bench.good("d.pump")
        assert await outcomes(bench, "d.current", *[16] * 121) == ["done"] * 120 + ["busy"]
        assert await outcomes(bench, "d.speed", *range(1, 21)) == ["done"] * 20
        await asyncio.sleep(61)
        assert await outcomes(bench, "d.current", 16) == ["done"] and len(bench.device.writes) == 141


@simulated
async def test_a_coil_that_clears_itself_fires_each_time_and_is_never_repeated(tmp_path):
    async with on_registers(tmp_path, DRIVE) as bench:
        await bench.good("d.reset")
        bench.device.ignores_writes = True
        assert await outcomes(bench, "d.reset", True, True, False) == ["done"] * 3
        bench.cable("d").inject(Fault.DROP)
        assert await outcomes(bench, "d.reset", True) == ["unknown"]
        await bench.polls("d", 3)
        assert len(bench.device.writes) == 4 and bench.tag("d.reset").value is False


@simulated
async def test_a_register_that_is_never_read_shows_its_last_confirmed_write(tmp_path):
    async with on_registers(tmp_path, DRIVE) as bench:
        await bench.polls("d", 2)
        tag = bench.tag("d.order")
        assert tag.quality is Quality.WAITING
        assert await outcomes(bench, "d.order", 4, 4) == ["done"] * 2
        await bench.hub.refresh("d", ["order"])
        await asyncio.sleep(100)
        assert (tag.value, tag.quality, bench.tag("d.health").value) == (4, Quality.SUBSTITUTED, 0)
        assert bench.device.writes == [(100, (8,))] * 2 and 100 not in bench.device.reads
        bench.cable("d").cut()
        await bench.quality("d.order", Quality.NO_COMMUNICATION)
        bench.cable("d").mend()
        await bench.quality("d.order", Quality.WAITING)


@simulated
async def test_a_device_with_nothing_to_read_takes_commands(tmp_path):
    mapping = 'tags: {order: {source: "holding:100:uint16", write: command, poll: never}}'
    async with on_registers(tmp_path, mapping) as bench:
        await bench.until(lambda: bench.tag("d.online").value)
        bench.cable("d").inject(Fault.DROP)
        assert await outcomes(bench, "d.order", 1) == ["unknown"]
        await asyncio.sleep(2)
        assert await outcomes(bench, "d.order", 2) == ["done"] and not bench.device.reads
        assert bench.tag("d.health").value == 0


@simulated
async def test_a_command_is_allowed_only_by_its_full_name(tmp_path):
    async with on_registers(tmp_path, DRIVE, "allow_writes: ['*', order]") as bench:
        await bench.good("d.reset")
        results = [await bench.hub.write("d", name, 1, OPERATOR) for name in ("reset", "order", "current")]
        assert [each.outcome for each in results] == [Outcome.DENIED, Outcome.DONE, Outcome.DONE]


@pytest.mark.parametrize("is_ignored", [False, True])
@simulated
async def test_no_tag_uses_up_anothers_chance(tmp_path, is_ignored):
    async with on_registers(tmp_path, DRIVE) as bench:
        await bench.good("d.pump")
        bench.device.ignores_writes = is_ignored
        assert (await outcomes(bench, "d.speed", *range(1, 22)))[-1] == "busy"
        bench.device.ignores_writes = False
        flood = [asyncio.create_task(bench.write("d.speed", n)) for n in range(100, 140)]
        await asyncio.sleep(0)
        assert await outcomes(bench, "d.stop", 1, 2) == ["done", "busy"]
        assert "wait already" in (await asyncio.gather(*flood))[-1].message


@pytest.mark.parametrize(
    ("entry", "budget"),
    [
        ("", 120),
        ("writes_per_minute: 30", 30),
        ("writes_per_minute: 600", 120),
        ("writes_per_minute: 30, tags: {'cur*': {writes_per_minute: 500}}", 500),
    ],
)
def test_the_site_caps_the_budgets_that_a_mapping_gives(tmp_path, entry, budget):
    (tmp_path / "site.yaml").write_text(modbus_site(tmp_path, DRIVE, entry))
    tags = {tag.name: tag for tag in load_site(tmp_path / "site.yaml").devices["d"].tags}
    assert (tags["current"].writes_per_minute, tags["speed"].writes_per_minute) == (budget, None)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("tags: {speed: {poll: never}}", "add `write: command`"),
        ("tags: {x: {source: 'input:1:uint16', write: always}}", "cannot be written"),
        ("tags: {speed: {write: often}}", "on_change"),
        ("rules: [{while: order, tags: [level], quality: inaccurate}]", "cannot feed a rule"),
        ("tags: {x: {formula: a, inputs: {a: {tag: order}}}}", "never read"),
    ],
)
def test_a_write_mode_that_cannot_work_is_refused(tmp_path, entry, cause):
    (tmp_path / "site.yaml").write_text(modbus_site(tmp_path, DRIVE, entry))
    with pytest.raises(ConfigError, match=cause):
        load_site(tmp_path / "site.yaml")


@simulated
async def test_a_write_that_waits_past_its_deadline_is_never_sent(toy, monkeypatch):
    async def slow(self, action, arguments):
        for _ in range(8):
            await self.ask("?", "count")
            await asyncio.sleep(5)

    monkeypatch.setattr(ToyDriver, "call", slow)
    async with Bench(toy_site(""), toy) as bench:
        await bench.good("a.config.mode")
        call, began = asyncio.create_task(bench.call("a.reset")), clock.monotonic()
        await asyncio.sleep(0)
        assert (await bench.write("a.config.limit", 300)).outcome is Outcome.BUSY
        assert clock.monotonic() - began == pytest.approx(30, abs=0.1)
        assert (await call).ok and not bench.simulators["a"].changes


@simulated
async def test_a_unit_that_varies_is_read_afresh_before_each_write(toy, monkeypatch):
    monkeypatch.setitem(
        toy_module.PARAMETERS, "level", replace(toy_module.PARAMETERS["level"], writable=True)
    )
    async with Bench(toy_site("poll: 1h"), toy) as bench:
        await bench.good("a.level")
        bench.simulators["a"].symbol = "psi"
        await bench.write("a.level", 100)
        assert float(bench.simulators["a"].get("level")) == pytest.approx(14.5038, rel=1e-5)


@simulated
async def test_what_the_instrument_says_it_adjusted_is_reported_so(toy, monkeypatch):
    async def clamped(self, *_):
        await self.ask("?", "count")
        return Adjusted("it took the nearest value", {"echo": 1})

    monkeypatch.setattr(ToyDriver, "write", clamped)
    monkeypatch.setattr(ToyDriver, "call", clamped)
    async with Bench(toy_site(""), toy) as bench:
        await bench.good("a.config.mode")
        write, call = await bench.write("a.config.limit", 800), await bench.call("a.reset")
        assert (write.outcome, write.value, write.message) == (
            Outcome.ADJUSTED,
            200,
            "it took the nearest value",
        )
        assert (call.outcome, call.results) == (Outcome.ADJUSTED, {"echo": 1})


@simulated
async def test_the_intent_is_in_the_audit_log_before_the_write_leaves(tmp_path):
    seen = []

    class Watchful(list):
        def append(self, write):
            seen.extend(audit_lines(tmp_path))

    async with on_registers(tmp_path, DRIVE) as bench:
        await bench.good("d.pump")
        bench.device.writes = Watchful()
        await bench.write("d.speed", 7)
    assert [(line["result"], line["tag"], line["new"]) for line in seen] == [("sending", "speed", 7)]
    intent, outcome = audit_lines(tmp_path)
    assert intent["id"] == outcome["id"] and audit_lines(tmp_path, "changes.log") == [outcome]


async def test_a_write_waits_only_so_long_for_the_audit_log_while_no_thread_is_free(tmp_path, monkeypatch):
    monkeypatch.setattr(audit, "INTENT_TIME", 0.01)
    loop, released = asyncio.get_running_loop(), threading.Event()
    loop.set_default_executor(ThreadPoolExecutor(max_workers=1))
    async with on_registers(tmp_path, DRIVE) as bench:
        await bench.good("d.pump")
        loop.run_in_executor(None, released.wait)
        try:
            result = await asyncio.wait_for(bench.write("d.speed", 7), 10)
        finally:
            released.set()
    assert result.outcome is Outcome.DONE


def test_a_disk_that_is_too_slow_for_the_audit_log_is_reported_with_the_count(tmp_path, monkeypatch, caplog):
    disk, emit = threading.Event(), audit._File.emit
    monkeypatch.setattr(audit, "MAX_WAITING", 5)
    monkeypatch.setattr(audit._File, "emit", lambda *arguments: disk.wait() and emit(*arguments))
    log = audit.AuditLog(tmp_path)
    for number in range(20):
        log.record(number == 19, who=f"user {number}")
    disk.set()
    log._queue.put(audit._Line("{}", False, written := threading.Event()))
    written.wait()
    log.close()
    lost = 21 - len((tmp_path / "audit.log").read_text().splitlines())
    errors = [each.message for each in caplog.records if each.levelno == logging.ERROR]
    assert len(errors) == 1 and "too slow" in errors[0]
    assert f"{lost} lines were lost" in caplog.text and '"who": "user 19"' in caplog.text


@pytest.mark.parametrize(
    ("tag", "held", "asked"),
    [
        ("source: 'holding:0:uint32', scale: 0.1", words("I", 268435456), 26843548.0),
        ("source: 'holding:0:float64'", words("d", 123456789), 123456799.0),
    ],
)
@simulated
async def test_a_wide_value_is_told_from_its_neighbours_in_a_float32(tmp_path, tag, held, asked):
    async with on_registers(tmp_path, f"tags: {{x: {{{tag}}}}}", held=dict(enumerate(held))) as bench:
        await bench.good("d.x")
        bench.device.ignores_writes = True
        assert (await bench.write("d.x", asked)).outcome is Outcome.REJECTED
        bench.device.ignores_writes = False
        assert (await bench.write("d.x", asked)).outcome is Outcome.DONE


@simulated
async def test_a_command_reports_the_value_that_was_sent(tmp_path):
    mapping = (
        "tags: {a: {source: 'holding:1:uint16'}, x: {source: 'holding:0:uint16', scale: 0.1, write: command}}"
    )
    async with on_registers(tmp_path, mapping) as bench:
        await bench.good("d.a")
        results = [await bench.write("d.x", asked) for asked in (1.26, 1.2)]
        assert [(each.outcome, each.value) for each in results] == [
            (Outcome.ADJUSTED, 1.3),
            (Outcome.DONE, 1.2),
        ]


@simulated
async def test_a_write_that_differs_only_beyond_a_float32s_digits_is_sent(tmp_path):
    mapping = "tags: {x: {source: 'holding:0:float32'}}"
    async with on_registers(tmp_path, mapping, "allow_writes: [x]", held={0: 0x4020}) as bench:
        await bench.good("d.x")
        assert (await bench.write("d.x", 2.5)).outcome is Outcome.UNCHANGED
        await bench.write("d.x", 2.50000001)
        assert len(bench.device.writes) == 1
