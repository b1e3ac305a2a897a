"""A real broker on loopback, and a subscriber to it."""

import asyncio
import getpass
import json
import subprocess

import paho.mqtt.client as paho

from tests.support.tools import program
from tests.support.waiting import free_port, listening, until


class Mosquitto:
    """`async with Mosquitto(folder) as broker`. `config` is added to its listener's settings."""

    def __init__(self, folder, config="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        self._file = folder / f"mosquitto-{self.port}.conf"
        self._file.write_text(
            f"user {getpass.getuser()}\nmax_queued_messages 0\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{config}\n"
        )

    async def start(self):
        self.process = subprocess.Popen([program("mosquitto"), "-c", self._file], stderr=subprocess.DEVNULL)
        await until(lambda: listening(self.port))

    def kill(self):
        self.process.kill()
        self.process.wait()

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        self.kill()


class Subscriber:
    """`async with Subscriber(port) as seen`: every message, in `seen.messages`. It reconnects by itself."""

    def __init__(self, port, topic="#"):
        self.messages = []
        self.subscribed = False
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: setattr(self, "subscribed", True)
        self.client.on_disconnect = lambda *_: setattr(self, "subscribed", False)
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        self.client.reconnect_delay_set(0.05, 0.2)
        self.client.connect_async("127.0.0.1", port)

    def payloads(self, topic):
        return [
            json.loads(each.payload) for each in list(self.messages) if each.topic == topic and each.payload
        ]

    def last(self, topic):
        return next(reversed(self.payloads(topic)), {})

    async def __aenter__(self):
        self.client.loop_start()
        await until(lambda: self.subscribed)
        return self

    async def __aexit__(self, *_):
        self.client.disconnect()
        await asyncio.to_thread(self.client.loop_stop)
