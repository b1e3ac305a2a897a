"""The status page as an output: its listener, its routes and the timer of its trends."""

import asyncio
import errno
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from bridge.config.outputs.web import WebSettings
from bridge.config.users import Logins
from bridge.model.errors import StartError
from bridge.model.hub import Hub, Output, OutputStatus
from bridge.model.tags import Batch, Device
from bridge.outputs.web import access
from bridge.outputs.web.api import Api
from bridge.outputs.web.http import Handler, Request, Response, Router, json_response
from bridge.outputs.web.open_connections import OpenConnections
from bridge.outputs.web.trends import Trends

TICK = 1.0  # seconds between the samples of a trend
TLS_HANDSHAKE_TIMEOUT = 5.0
_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


async def _always(response: Response, request: Request) -> Response:
    return response


def _page_routes() -> dict[str, Handler]:
    """One route for each file, so no path of a request ever reaches the disk."""
    routes: dict[str, Handler] = {}
    for file in (Path(__file__).parent / "static").iterdir():
        if kind := _CONTENT_TYPES.get(file.suffix):
            route = "/" if file.name == "index.html" else f"/static/{file.name}"
            routes[route] = partial(_always, Response(file.read_bytes(), f"{kind}; charset=utf-8"))
    return routes


class WebOutput(Output):
    def __init__(self, settings: WebSettings, hub: Hub) -> None:
        self._settings = settings
        self._hub = hub
        self._address = settings.listen
        self._trends = Trends()
        self._logins = Logins(settings.users)
        self._connections = OpenConnections(self._answer)
        self._scraping = asyncio.Lock()  # however many scrape, the loop gives them one share
        self._requests = 0
        self._listener: asyncio.Server | None = None
        self._timer: asyncio.TimerHandle | None = None
        own_routes: dict[str, Handler] = {access.HEALTH_PATH: self._health, "/metrics": self._scrape}
        self._router = Router(_page_routes() | Api(hub, self._trends).routes() | own_routes)

    async def start(self) -> None:
        try:
            tls = self._settings.tls_context()
            self._listener = await asyncio.get_running_loop().create_server(
                self._connections.accept,
                *self._address,
                ssl=tls,
                ssl_handshake_timeout=TLS_HANDSHAKE_TIMEOUT if tls else None,
            )
        except (OSError, ValueError) as error:
            in_use = getattr(error, "errno", None) == errno.EADDRINUSE
            cause = (
                "the port is in use; stop the program that has it, or change web.listen" if in_use else error
            )
            raise StartError(f"the status page cannot listen on {self._address}: {cause}") from error
        self._address = self._address._replace(port=self._listener.sockets[0].getsockname()[1])
        self._trends.follow(self._hub.devices.values())
        self._tick()

    async def stop(self) -> None:
        if self._listener is None or self._timer is None:
            return
        self._timer.cancel()
        self._listener.close()
        self._listener = None
        self._connections.close()

    def publish(self, batch: Batch) -> None:
        self._trends.note(batch.changed)

    async def update_devices(self, removed: Sequence[Device], added: Sequence[Device]) -> None:
        self._trends.follow(self._hub.devices.values())

    def status(self) -> OutputStatus:
        return OutputStatus(
            url=f"{'https' if self._settings.certificate else 'http'}://{self._address}/",
            clients=self._connections.hosts(),
            figures={"requests_total": self._requests},
        )

    def _tick(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(TICK, self._tick)
        self._trends.sample()
        self._connections.prune()

    async def _answer(self, request: Request) -> Response:
        self._requests += 1
        await access.admit(request, self._settings, self._logins)
        return await self._router.answer(request)

    async def _health(self, request: Request) -> Response:
        """A dead instrument or broker does not count: whoever restarted us for it would cure nothing."""
        return json_response({"status": "ok"})

    async def _scrape(self, request: Request) -> Response:
        from bridge.outputs.web import metrics  # only a site that is scraped loads Prometheus's library

        async with self._scraping:
            return Response(await metrics.text(self._hub), metrics.CONTENT_TYPE)
