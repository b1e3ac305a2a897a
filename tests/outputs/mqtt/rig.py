"""The MQTT output on a fake hub, with a link to the broker that a test can cut or silence."""

import asyncio
import json
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from bridge.config.outputs.mqtt import MqttSettings
from bridge.model.quality import Quality
from bridge.model.tags import TagSpec
from bridge.model.units import unit
from bridge.model.values import DataType
from bridge.outputs.mqtt import packets
from bridge.outputs.mqtt.output import MqttOutput
from tests.support.hub import FakeHub, make_device
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.waiting import until

ROOT = "tagbridge/plant"
PRESSURE = f"{ROOT}/baro/pressure"
STATUS = f"{ROOT}/status"


def baro(name="baro"):
    return make_device(
        name,
        TagSpec("pressure", DataType.FLOAT, "Air pressure", unit("hPa"), range=(500, 1200), live=True),
        TagSpec("pv", DataType.FLOAT, follows_unit=True, live=True),
        TagSpec("config.damping", DataType.FLOAT, unit=unit("s"), writable=True),
        TagSpec("config.offset", DataType.INT, writable=True),
        TagSpec("info.tag", DataType.STRING, on_demand=True),
    )


class Server:
    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()


class Link(Server):
    """A TCP relay on loopback."""

    def __init__(self, broker_port):
        self.is_cut = False
        self.is_silent = False  # it accepts connections and bytes, and passes nothing on
        self.delay = 0.0  # of each piece that the broker sends
        self._broker_port = broker_port
        self._writers = []

    def cut(self):
        self.is_cut = True
        while self._writers:
            self._writers.pop().transport.abort()

    def mend(self):
        self.cut()
        self.is_cut = self.is_silent = False

    async def _serve(self, reader, writer):
        with suppress(OSError, asyncio.CancelledError):
            if not self.is_cut:
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._broker_port)
                self._writers += [writer, far_writer]
                await asyncio.gather(self._pass(reader, far_writer), self._pass(far_reader, writer, True))
        writer.close()

    async def _pass(self, reader, writer, delayed=False):
        with suppress(OSError):
            while data := await reader.read(65536):
                if delayed and self.delay:
                    await asyncio.sleep(self.delay)
                if not (self.is_silent or writer.is_closing()):
                    writer.write(data)
        writer.close()

    async def __aexit__(self, *_):
        await super().__aexit__()
        self.cut()


class ScriptedBroker(Server):
    """For what mosquitto will not do. It acknowledges everything, and sends what a test tells it to."""

    def __init__(self, connack=b"\x20\x02\x00\x00", before_suback=b""):
        self.packets = []
        self._connack, self._before_suback = connack, before_suback

    def send(self, data):
        self._writer.write(data)

    def published(self, topic):
        """The payloads of QoS 1 on MQTT 3.1.1."""
        start = len(topic).to_bytes(2) + topic.encode()
        return [body[len(start) + 2 :] for _, body in self.packets if body.startswith(start)]

    async def _serve(self, reader, writer):
        self._writer, splitter = writer, packets.Splitter()
        with suppress(OSError, asyncio.CancelledError):
            while data := await reader.read(65536):
                for first_byte, body in splitter.feed(data):
                    self.packets.append((first_byte, body))
                    writer.write(self._reply(first_byte, body))
        writer.close()

    def _reply(self, first_byte, body):
        if first_byte & 0xF6 == 0x32:
            return b"\x40\x02" + body[2 + int.from_bytes(body[:2]) :][:2]
        codes = b"\x00\x01\x01\x01" if len(self._connack) > 4 else b"\x01\x01\x01"
        suback = self._before_suback + bytes([0x90, 2 + len(codes)]) + body[:2] + codes
        return {0x10: self._connack, 0x82: suback, 0xC0: b"\xd0\x00"}.get(first_byte, b"")


class Rig:
    broker: Mosquitto
    link: Link
    seen: Subscriber

    def __init__(self, folder):
        self.folder = folder
        self.output = None

    async def start(self, *devices, connect=True, **settings):
        self.hub = FakeHub(self.folder, *(devices or [baro()]))
        settings = MqttSettings.model_validate({"url": settings.get("url") or self.link.url, **settings})
        self.output = self.hub.outputs["mqtt"] = MqttOutput(settings, self.hub)
        await self.output.start()
        if connect:
            await self.connected()

    async def stop(self):
        if output := self.output:
            self.output = None
            for device in self.hub.devices.values():
                self.hub.set(device.name, dict.fromkeys(device.tags), Quality.OUT_OF_SERVICE)
            await output.stop()

    async def reload(self, removed=(), added=()):
        gone = [self.hub.devices.pop(name) for name in removed]
        self.hub.devices |= {device.name: device for device in added}
        await self.output.update_devices(gone, added)

    def set(self, pressure, quality=Quality.GOOD, **options):
        self.hub.set("baro", {"pressure": pressure}, quality, **options)

    def figure(self, name):
        return self.output.status().figures[name]

    @property
    def problem(self):
        return self.output.status().problem or ""

    async def connected(self, state=True):
        await until(lambda: self.figure("connected") == state, what=lambda: self.problem)

    async def cut(self):
        self.link.cut()
        await self.connected(False)

    def send(self, topic, payload, retain=False):
        return self.seen.client.publish(topic, payload, qos=1, retain=retain)

    def raw(self, topic):
        return [each.payload for each in list(self.seen.messages) if each.topic == topic]

    def values(self, topic):
        return [payload["value"] for payload in self.seen.payloads(topic)]

    async def retained(self):
        """{topic: payload}, as a client finds them that subscribes now."""
        async with Subscriber(self.broker.port) as late:
            late.client.publish("end", b"1", qos=1)
            await until(lambda: late.payloads("end"))
        found = {each.topic: each.payload for each in late.messages if each.retain}
        return {topic: json.loads(text) if text[:1] == b"{" else text for topic, text in found.items()}


@asynccontextmanager
async def rigged(folder, broker=None):
    rig = Rig(folder)
    async with AsyncExitStack() as stack:
        rig.broker = await stack.enter_async_context(broker or Mosquitto(folder))
        rig.link = await stack.enter_async_context(Link(rig.broker.port))
        rig.seen = await stack.enter_async_context(Subscriber(rig.broker.port))
        stack.push_async_callback(rig.stop)
        yield rig
