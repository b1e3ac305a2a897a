import pytest

from bridge.model.quality import Quality
from bridge.model.units import unit
from bridge.outputs.web import trends as module
from bridge.outputs.web.trends import Trends
from tests.outputs.web.rig import transmitter
from tests.support.hub import FakeHub


class Recorder(Trends):
    def __init__(self, *names):
        super().__init__()
        self.hub = FakeHub(None, *map(transmitter, names))
        self.hub.outputs["trends"] = self
        self.follow(self.hub.devices.values())

    def publish(self, batch):
        self.note(batch.changed)

    def record(self, value, quality=Quality.GOOD):
        for device in self.hub.devices:
            self.hub.set(device, {"pressure": value, "temperature": value, "health": 0}, quality)
        self.sample()

    def of(self, device="a", tag="pressure"):
        return [point[1:] for point in self.points(self.hub.devices[device].tags[tag])]


def test_even_a_short_fault_leaves_a_gap():
    trends = Recorder("a")
    trends.hub.set("a", {"pressure": None}, Quality.WAITING, sample=True)
    trends.sample()
    trends.record(1.0)
    trends.record(2.0, Quality.NO_COMMUNICATION)
    trends.record(3.0, Quality.STALE)
    trends.hub.set("a", {"pressure": None}, Quality.BAD_REPLY)
    trends.record(4.0)
    trends.record(5.0)
    assert trends.of() == [(1.0, "good"), (None, "bad"), (3.0, "uncertain"), (None, "bad"), (5.0, "good")]


def test_values_of_another_unit_are_dropped():
    trends = Recorder("a")
    trends.record(1.0)
    trends.hub.devices["a"].tags["pressure"].unit = unit("psi")
    assert trends.of() == []
    trends.record(2.0)
    assert trends.of() == [(2.0, "good")]


def test_only_the_newest_samples_are_kept():
    trends = Recorder("a")
    for value in range(700):
        trends.record(float(value))
    assert [value for value, _ in trends.of()] == list(range(100, 700))


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(module, "MAX_STANDING", 3)
    monkeypatch.setattr(module, "MAX_ASKED", 1)


def test_past_the_limit_tags_are_recorded_when_asked_for(small_limits):
    trends = Recorder("a", "b", "c")
    for device, tag in [("a", "temperature"), ("b", "pressure"), ("b", "health")]:
        trends.watch(trends.hub.devices[device].tags[tag])
    trends.record(1.0)
    recorded = {
        f"{name}.{tag}"
        for name, each in trends.hub.devices.items()
        for tag in each.tags
        if trends.of(name, tag)
    }
    assert recorded == {"a.pressure", "b.pressure", "c.pressure", "b.health"}


def test_a_reload_keeps_the_trends_of_the_devices_that_stay():
    trends = Recorder("a", "b")
    trends.record(1.0)
    trends.follow([trends.hub.devices["a"]])
    assert (trends.of("a"), trends.of("b")) == ([(1.0, "good")], [])
