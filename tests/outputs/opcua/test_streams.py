"""The real engine, with a simulated instrument that streams."""

import pytest
from asyncua import Client, ua

from bridge.testing import Bench
from tests.outputs.opcua.rig import Watch
from tests.support.waiting import until

SITE = """
version: 1
name: plant
devices:
  line: {mapping: honeywell-ppt, port: /dev/ttyUSB0, options: {mode: stream, format: binary}}
opcua: {listen: "127.0.0.1:0"}
"""


async def test_the_timestamp_trigger_gets_every_sample(tmp_path):
    async with (
        Bench(SITE, tmp_path) as bench,
        Client(bench.hub.output_status()["opcua"].url, 30, 3600) as client,
    ):
        await bench.good("line.pressure")
        every = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp)
        watch = await Watch.of(client, "line.pressure", where=every)
        received = []

        async def enough():
            received.extend(each.Value for each in await watch.notifications())
            return len(received) > 8

        await until(enough, 60)
    times = [each.SourceTimestamp.timestamp() for each in received]
    sent = [each.timestamp for each in bench.history("line.pressure") if each.timestamp > times[0] - 1e-5]
    assert times == pytest.approx(sent[: len(times)], abs=1e-5, rel=0)
