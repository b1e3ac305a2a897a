"""The MQTT output alone, against mosquitto: `python -m tests.benchmarks.bench_mqtt`.

It shows what a message costs, beside the same messages through paho's own `publish`; how fast a backlog
drains; and how long a large site takes to stop.
"""

import asyncio
import tempfile
import time
from pathlib import Path

import paho.mqtt.client as paho
import uvloop

from bridge.model.quality import Quality
from bridge.model.tags import Batch, TagSpec
from bridge.model.values import DataType
from tests.outputs.mqtt.rig import Rig
from tests.support.hub import make_device
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import until

SECONDS = 3


def site(devices, tags):
    specs = [TagSpec(f"value{number}", DataType.FLOAT) for number in range(tags)]
    batches = []
    for number in range(devices):
        device = make_device(f"device{number}", *specs)
        values = [device.tags[spec.name] for spec in specs]
        for place, tag in enumerate(values):
            tag.value, tag.quality = 1000.25 + place / 10, Quality.GOOD
        batches.append(Batch(device, time.time(), values, values))
    return batches


async def paced(publish, batches, rate):
    """The CPU seconds that a batch costs, each on a wake-up of its own."""
    began, cpu = time.monotonic(), time.process_time()
    for number in range(rate * SECONDS):
        await asyncio.sleep(began + number / rate - time.monotonic())
        publish(batches[number % len(batches)])
    return (time.process_time() - cpu) / (rate * SECONDS)


async def through_paho(broker, batches, rate, payload):
    client, loop = paho.Client(paho.CallbackAPIVersion.VERSION2), asyncio.get_running_loop()
    client.max_inflight_messages = 1000
    client.connect("127.0.0.1", broker.port)
    loop.add_reader(client.socket(), client.loop_read)
    cost = await paced(lambda _: client.publish("paho", payload, qos=1), batches, rate)
    loop.remove_reader(client.socket())
    client.disconnect()
    return cost


async def hot_path(rig, broker, devices, tags, rate):
    batches = site(devices, tags)
    idle = await paced(lambda _: None, batches, rate)
    baseline = await through_paho(broker, batches, rate, b"x" * 17 * tags)
    await rig.start(*(batch.device for batch in batches), url=broker.url, layout="device")
    ours = await paced(rig.output.publish, batches, rate)
    await rig.stop()
    print(
        f"{rate} messages of {tags} values a second: {(ours - idle) * 1e6:.0f} µs a message;"
        f" paho's publish of a ready payload {(baseline - idle) * 1e6:.0f} µs"
    )


async def drain(rig, broker):
    batches = site(20, 10)
    broker.kill()
    await rig.start(*(batch.device for batch in batches), url=broker.url, connect=False)
    await paced(rig.output.publish, batches, 100)
    await broker.start()
    await rig.connected()
    began, size = time.monotonic(), rig.figure("backlog_messages")
    await until(lambda: rig.figure("backlog_sent_total") >= size)
    print(f"a backlog that grew at 1,000 values a second drains at {size / (time.monotonic() - began):.0f}")
    await rig.stop()


async def large_stop(rig, broker, version):
    await rig.start(*(batch.device for batch in site(500, 30)), url=broker.url, version=version)
    await until(lambda: rig.figure("published_total") > 500 * 37)
    output, began = rig.output, time.monotonic()
    await rig.stop()
    left = output.status().figures["backlog_messages"]
    print(f"18,500 tags stop in {time.monotonic() - began:.2f} s on MQTT {version}, {left} left as backlog")


async def main():
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(Path(folder))
        async with Mosquitto(rig.folder) as broker:
            await hot_path(rig, broker, 20, 50, 200)
            await hot_path(rig, broker, 500, 30, 1000)
            await drain(rig, broker)
            for version in ("3.1.1", "5"):
                await large_stop(rig, broker, version)


if __name__ == "__main__":
    uvloop.run(main())
