"""The heartbeats of `layout: tag` on a site too large for a broker in a test."""

from types import SimpleNamespace

import pytest

from bridge.config.outputs.mqtt import MqttSettings
from bridge.model.clock import clock
from bridge.model.tags import TagSpec
from bridge.model.values import DataType
from bridge.outputs.mqtt.progress import TICK
from bridge.outputs.mqtt.tag_layout import TagLayout
from tests.support.hub import FakeHub, make_device

NAMES = [f"t{number}" for number in range(12_000)]


def longest_silence(folder, changing):
    """Of the other tags, in 6 s with a heartbeat of 1 s."""
    now, sent = 0.0, {}

    def repeat(topics):
        for _, (tag,) in topics:
            sent[tag.name].append(now)

    with clock.replaced(lambda: now, lambda: now):
        device = make_device("big", *(TagSpec(name, DataType.FLOAT, live=True) for name in NAMES))
        sent |= {name: [now] for name in device.tags.keys() - changing}
        hub, outbox = FakeHub(folder, device), SimpleNamespace(connection=True, put=list, repeat=repeat)
        settings = MqttSettings(url="mqtt://127.0.0.1", heartbeat="1s")
        layout = hub.outputs["mqtt"] = TagLayout(settings, hub, outbox)
        layout.replace_devices([], [device])
        while (now := now + TICK) < 6:
            if now % 0.5 == 0:
                hub.set("big", dict.fromkeys(changing, now))
            layout.tick()
    return max(
        later - earlier
        for times in sent.values()
        for earlier, later in zip(times, [*times[1:], now], strict=True)
    )


@pytest.mark.parametrize(
    ("changing", "seconds"),
    [(set(NAMES) - set(NAMES[::100]), 1.0), (set(), 2.0)],
    ids=["tags that change hold up none that is steady", "too many steady tags take turns"],
)
def test_the_longest_silence(tmp_path, changing, seconds):
    assert longest_silence(tmp_path, changing) == seconds
