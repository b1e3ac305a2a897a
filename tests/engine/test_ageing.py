"""A good value is at most three periods old, counted from its request."""

import asyncio
import itertools

import pytest

from bridge.plugin import Quality, clock
from bridge.testing import Bench, Fault
from tests.support.registers import on_registers
from tests.support.simulated import good_values, qualities, simulated
from tests.support.toy import ToyDriver, toy_site

PATIENT = "ports: {'tcp://bus:1': {timeout: 5s}, }"


@simulated
async def test_a_value_is_stale_after_three_periods_and_given_up_after_thirty_seconds_more(toy):
    async with Bench(toy_site("poll: 1s"), toy) as bench:
        await bench.polls("a", 3)
        bench.simulators["a"].set("level", "nothing")
        read_at = bench.tag("a.level").read_at
        await bench.quality("a.level", Quality.STALE)
        assert clock.monotonic() - read_at == pytest.approx(3, abs=0.02)
        await bench.quality("a.level", Quality.NO_COMMUNICATION, 40)
        assert 33 <= clock.monotonic() - read_at <= 35


@pytest.mark.parametrize("late", [0.5, 1.4, 1.6, 4.0])
@simulated
async def test_age_counts_from_the_request(tmp_path, late):
    head = "ports: {'modbus-tcp://plc': {timeout: 5s}}"
    async with on_registers(
        tmp_path, "tags: {x: {source: 'holding:0:uint16'}}", "poll: 500ms", head=head
    ) as bench:
        await bench.polls("d", 6)
        bench.device.held[0] = 1
        bench.cable("d").inject(Fault.LATE, late=late)
        await bench.until(lambda: not bench.cable("d").faults_waiting)
        asked_at = clock.monotonic()
        bench.device.refuses = {0: 6}
        await bench.until(lambda: (bench.tag("d.x").value, bench.tag("d.x").quality) == (1, Quality.STALE))
        assert clock.monotonic() - asked_at == pytest.approx(max(1.5, late), abs=0.06)
        assert (1 in good_values(bench, "d.x")) == (late < 1.5)


@simulated
async def test_slow_replies_to_other_requests_do_not_excuse_an_old_value(toy):
    async with Bench(toy_site("poll: 200ms", head=PATIENT), toy) as bench:
        await bench.polls("a", 12)
        bench.cable("a").inject(Fault.LATE, 6, late=0.45)
        for _ in range(600):
            await asyncio.sleep(0.005)
            tag = bench.tag("a.level")
            assert tag.quality is not Quality.GOOD or clock.monotonic() - tag.read_at < 0.61


@pytest.mark.parametrize("mapping, name", [("hart", "d.pv"), ("honeywell-st800", "d.pressure")])
@pytest.mark.parametrize("poll", [0.5, 0.7])
@simulated
async def test_a_request_that_takes_longer_than_a_poll_makes_nothing_stale(tmp_path, mapping, name, poll):
    """At 1200 baud a poll takes about 0.6 s, and command 9, which is read every minute, takes longer."""
    site = f"devices: {{d: {{mapping: {mapping}, port: /dev/modem, poll: {poll}s}}}}"
    async with Bench(site, tmp_path, paced=True) as bench:
        await asyncio.sleep(400)
        assert qualities(bench, name) == [Quality.GOOD]


@simulated
async def test_a_device_that_fills_its_line_and_falls_silent_is_stale_after_three_periods(tmp_path):
    site = "ports: {/dev/modem: {timeout: 5s}}\ndevices: {d: {mapping: hart, port: /dev/modem, poll: 500ms}}"
    async with Bench(site, tmp_path, paced=True) as bench:
        await asyncio.sleep(100)
        await bench.polls("d", 3)
        bench.cable("d").cut()
        await bench.quality("d.pv", Quality.STALE)
        assert clock.monotonic() - bench.tag("d.pv").read_at == pytest.approx(3 * 0.59, abs=0.02)


@simulated
async def test_a_published_reading_is_as_old_as_its_driver_says(toy):
    async with Bench(toy_site("poll: 1s"), toy) as bench:
        await bench.polls("a", 3)
        bench.simulators["a"].set("count", "nothing")
        reporter, tag = bench.hub.runners["a"]._session.gate, bench.tag("a.count")
        reporter.publish({"count": 1}, age=2.5)
        assert tag.quality is Quality.GOOD and tag.timestamp == pytest.approx(clock.wall() - 2.5)
        await bench.quality("a.count", Quality.STALE, 0.6)
        reporter.publish({"count": 2}, age=3.5)
        assert (tag.value, tag.quality) == (2, Quality.STALE)


@simulated
async def test_a_period_that_the_driver_states_is_the_one_that_a_value_ages_by(toy):
    async with Bench(toy_site("poll: 1s"), toy) as bench:
        await bench.polls("a", 3)
        bench.simulators["a"].values |= {"count": "nothing", "level": "nothing"}
        bench.hub.runners["a"]._session.gate.set_period("count", 8)
        await bench.quality("a.count", Quality.STALE, 30)
        assert clock.monotonic() - bench.tag("a.count").read_at == pytest.approx(24, abs=0.02)
        assert bench.history("a.level")[-1].quality is Quality.STALE


@simulated
async def test_time_spent_writing_does_not_excuse_an_old_value(toy, monkeypatch):
    async def long_action(self, action, arguments):
        for _ in range(200):
            await self.ask("?", "count")

    monkeypatch.setattr(ToyDriver, "call", long_action)
    async with Bench(toy_site("poll: 500ms"), toy, paced=True) as bench:
        await bench.polls("a", 6)
        call = asyncio.create_task(bench.call("a.reset"))
        await bench.quality("a.level", Quality.STALE, 1.55)
        assert (await call).ok


@simulated
async def test_a_request_that_keeps_failing_is_asked_less_and_less_often(toy):
    entry = "poll: 500ms, tags: {count: {enabled: false}, diag.count: {source: count}}"
    async with Bench(
        toy_site(entry), toy, prepare=lambda b: b.simulators["a"].silent_on.add("count")
    ) as bench:
        times = []
        for _ in range(9):
            bench.cable("a").requests.clear()
            await bench.until(lambda: b"?1 count " in bench.cable("a").requests, 100)
            times.append(clock.monotonic())
        gaps = [later - earlier for earlier, later in itertools.pairwise(times)]
        assert gaps[2:] == sorted(gaps[2:]) and gaps[-1] > 20
        assert qualities(bench, "a.level") == [Quality.GOOD]
        bench.simulators["a"].silent_on.clear()
        await bench.good("a.diag.count", 61)
