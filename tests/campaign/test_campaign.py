import pytest

from bridge.plugin import Quality
from bridge.testing import Bench
from tests.campaign.campaign import Campaign
from tests.campaign.site import TICK, Signal, tick_now


@pytest.mark.timeout(240)
async def test_no_false_value_under_every_kind_of_fault_and_everything_recovers(toy):
    report = await Campaign(toy, seed=1, say=print).run(15)
    assert report.false == []
    assert len(report.faults) == 20 and min(report.checked.values()) > 500
    assert report.log.count("Traceback") == report.log.count("RuntimeError: a bug")


def test_the_campaign_can_tell_a_false_value():
    now = tick_now()
    signal = Signal("a.b", "b", "kPa", 100, 1, measured={now, now - 20})
    seen_at = (now + 0.5) * TICK
    assert signal.age(100 + now % 40, seen_at) == 0
    assert signal.age(100 + (now - 20) % 40, seen_at) > 9
    assert [signal.age(each, seen_at) for each in (100.5, 7, 100 + (now - 1) % 40)] == [None] * 3


DEAD_NEIGHBOURS = """
devices:
  a: {mapping: validyne-p56, port: /dev/ttyUSB0, address: 1, poll: 200ms}
  b: {mapping: validyne-p56, port: /dev/ttyUSB0, address: 2, poll: 200ms}
  c: {mapping: validyne-p56, port: /dev/ttyUSB0, address: 3, poll: 200ms}
ports:
  /dev/ttyUSB0: {timeout: 200ms}
"""


async def test_a_device_keeps_its_polls_between_two_dead_neighbours(tmp_path):
    async with Bench(DEAD_NEIGHBOURS, tmp_path, paced=True) as bench:
        await bench.polls("b", 3)
        began = bench.tag("b.pressure").read_at
        bench.changes.clear()
        for name in "ac":
            bench.cable(name).mute(name)
        await bench.polls("b", 75, timeout=60)
        assert 75 * 0.2 / (bench.tag("b.pressure").read_at - began) >= 0.85
        assert {change.quality for change in bench.history("b.pressure")} == {Quality.GOOD}
        assert not bench.tag("a.online").value and not bench.tag("c.online").value
