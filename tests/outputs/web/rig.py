"""The web output on a stand-in hub."""

import aiohttp

from bridge.config.outputs.web import WebSettings
from bridge.model.quality import Health
from bridge.model.tags import TagSpec
from bridge.model.units import unit
from bridge.model.values import DataType
from bridge.outputs.web.output import WebOutput
from tests.support.hub import FakeHub, make_device

HEALTHY = {"pressure": 101.325, "temperature": 21.5, "status.hot": False, "online": True, "health": 0}


def transmitter(name="pt", *more, **spec):
    return make_device(
        name,
        TagSpec("pressure", DataType.FLOAT, unit=unit("kPa"), live=True),
        TagSpec("temperature", DataType.FLOAT, unit=unit("°C"), live=True),
        TagSpec("status.hot", DataType.BOOL, "The sensor is too hot", health=Health.OFF_SPEC),
        TagSpec("info.tag", DataType.STRING),
        *more,
        **spec,
    )


class Rig:
    def __init__(self, *devices, **settings):
        self.hub = FakeHub(None, *(devices or [transmitter()]))
        self.output = WebOutput(WebSettings(**{"listen": "127.0.0.1:0"} | settings), self.hub)
        self.hub.outputs["web"] = self.output
        for name in self.hub.devices:
            self.hub.set(name, HEALTHY)

    async def __aenter__(self):
        await self.output.start()
        self.url = self.output.status().url
        self.port = int(self.url.rpartition(":")[2].strip("/"))
        self.session = aiohttp.ClientSession()
        return self

    async def __aexit__(self, *_):
        await self.session.close()
        await self.output.stop()

    async def get(self, path, method="GET", **options):
        response = await self.session.request(method, self.url + path, **options)
        await response.read()
        return response

    async def api(self, path):
        return await (await self.get(f"api/v1/{path}", raise_for_status=True)).json()

    def take_offline(self, name, problem="no reply"):
        self.hub.set(name, {"online": False, "health": 1})
        self.hub.devices[name].problem = problem
