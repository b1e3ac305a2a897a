"""Watches all three outputs for a value that looks good and is not."""

import asyncio
import json
import struct
import time
from collections import Counter

from tests.campaign.site import POLL

# Three periods, and time for a late reply and for this process to run on a loaded machine.
OLDEST = 3 * POLL + 2.5
LOOK_EVERY = 0.2


class Watch:
    def __init__(self, outputs, signals):
        self.checked = Counter()  # good values, by output
        self.false = []
        self.good = {}  # (output, tag) -> when it was last seen good, if it is now
        self._outputs = outputs
        self._signals = signals
        self._by_topic = {outputs.map[each.name]["mqtt"]: each for each in signals}
        self._retained = {}
        self._mqtt_is_live = False
        loop = asyncio.get_running_loop()
        client = outputs.mqtt.client
        client.on_message = lambda _c, _d, message: loop.call_soon_threadsafe(
            self._hear, message, time.monotonic()
        )

    def all_good_since(self, moment):
        return not self.not_good_since(moment)

    def not_good_since(self, moment):
        keys = [(output, each.name) for output in ("mqtt", "opcua", "modbus") for each in self._signals]
        return [key for key in keys if self.good.get(key, 0) < moment]

    def broker_is_gone(self):
        self._mqtt_is_live = False
        self._retained.clear()

    async def run(self):
        nodes = [
            self._outputs.opcua.get_node(self._outputs.map[each.name]["opcua"]) for each in self._signals
        ]
        reader, writer = await asyncio.open_connection("127.0.0.1", self._outputs.modbus_port)
        try:
            while True:
                values = await self._outputs.opcua.read_attributes(nodes)
                for signal, data in zip(self._signals, values, strict=True):
                    self._judge("opcua", signal, data.Value.Value if data.StatusCode.value == 0 else None)
                for signal in self._signals:
                    place = self._outputs.map[signal.name]["modbus"]
                    writer.write(struct.pack(">HHHBBHH", 1, 0, 6, place["unit_id"], 3, place["register"], 3))
                    value, quality = struct.unpack(">fH", (await reader.readexactly(15))[9:])
                    self._judge("modbus", signal, value if quality == 192 else None)
                # What a dashboard still shows counts as much as what has just arrived.
                for topic, value in self._retained.items() if self._mqtt_is_live else ():
                    self._judge("mqtt", self._by_topic[topic], value)
                await asyncio.sleep(LOOK_EVERY)
        finally:
            writer.close()

    def _hear(self, message, at):
        if message.topic == "tagbridge/plant/status":
            self._mqtt_is_live = message.payload == b"online"
        elif signal := self._by_topic.get(message.topic):
            payload = json.loads(message.payload)
            if payload["unit"] != signal.symbol:
                self.false.append(f"mqtt {signal.name}: unit {payload['unit']}")
            value = self._retained[message.topic] = payload["value"] if payload["quality"] == "good" else None
            self._judge("mqtt", signal, value, at)

    def _judge(self, output, signal, value, at=None):
        at = at or time.monotonic()
        if value is None:
            self.good.pop((output, signal.name), None)
            return
        self.checked[output] += 1
        self.good[output, signal.name] = at
        age = signal.age(value, at)
        if age is None or age > OLDEST:
            verdict = "was not sent" if age is None else f"is {age:.1f} s old"
            self.false.append(
                f"{time.strftime('%X', time.gmtime())} {output} {signal.name}: {value} {verdict}"
            )
