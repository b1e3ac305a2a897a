"""The read-only JSON API. The page uses nothing else."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from http import HTTPStatus
from typing import TypeVar

from bridge import __version__
from bridge.model.alarms import most_urgent_first, standing
from bridge.model.history import HistoryError
from bridge.model.hub import Hub
from bridge.model.payload import iso_time
from bridge.model.tags import Device, Tag
from bridge.outputs.web import views
from bridge.outputs.web.http import Handler, HttpError, Request, Response, json_response
from bridge.outputs.web.pacing import in_pieces
from bridge.outputs.web.trends import Trends, can_plot

T = TypeVar("T")

PREFIX = "/api/v1"
VIEWS_PER_TURN = 12
MAX_LISTED_SAMPLES = 60  # of each device's trend in a list


def _number(request: Request, name: str) -> int | None:
    text = request.query.get(name)
    if text is not None and not (text.isascii() and text.isdigit() and len(text) < 10):
        raise HttpError(HTTPStatus.BAD_REQUEST, f"{name} must be a whole number")
    return None if text is None else int(text)


def _found(request: Request, items: Sequence[T], words_of: Callable[[T], Sequence[str]]) -> list[T]:
    wanted = request.query.get("find", "").strip().casefold()
    return [item for item in items if not wanted or wanted in " ".join(words_of(item)).casefold()]


async def _listing(
    request: Request, key: str, items: Sequence[T], view: Callable[[T], views.Json]
) -> Response:
    page = items[_number(request, "offset") :][: _number(request, "limit")]
    shown = [view(item) async for piece in in_pieces(page, VIEWS_PER_TURN) for item in piece]
    return json_response({"total": len(items), key: shown})


class Api:
    def __init__(self, hub: Hub, trends: Trends) -> None:
        self._hub = hub
        self._trends = trends
        self._started = time.monotonic()

    def routes(self) -> dict[str, Handler]:
        return {
            f"{PREFIX}/status": self._status,
            f"{PREFIX}/devices": self._devices,
            f"{PREFIX}/devices/*": self._device,
            f"{PREFIX}/devices/*/tags/*": self._tag,
            f"{PREFIX}/devices/*/tags/*/history": self._history,
            f"{PREFIX}/devices/*/tags/*/history.csv": partial(self._history, as_csv=True),
            f"{PREFIX}/alarms": self._alarms,
            f"{PREFIX}/ports": self._ports,
        }

    async def _status(self, request: Request) -> Response:
        counts = Counter(map(views.state_of, self._hub.devices.values()))
        outputs = self._hub.output_status()
        return json_response(
            {
                "name": self._hub.name,
                "version": __version__,
                "simulated": self._hub.is_simulated,
                "timestamp": iso_time(time.time()),
                "uptime": round(time.monotonic() - self._started),
                "devices": {state: counts[state] for state in views.STATES},
                "outputs": {name: views.output_view(status) for name, status in outputs.items()},
            }
        )

    async def _devices(self, request: Request) -> Response:
        state = request.query.get("state")
        if state and state not in views.STATES:
            raise HttpError(HTTPStatus.BAD_REQUEST, f"state must be one of {', '.join(views.STATES)}")
        samples = min(_number(request, "trend") or 0, MAX_LISTED_SAMPLES)
        devices = _found(
            request,
            [each for each in self._hub.devices.values() if not state or views.state_of(each) == state],
            lambda each: (each.name, each.spec.description, each.spec.mapping, each.spec.port),
        )
        devices.sort(key=lambda each: views.STATES.index(views.state_of(each)))

        def view(device: Device) -> views.Json:
            summary = views.device_view(device)
            if samples:
                live = views.live_tags(device)
                summary["trend"] = self._trends.points(live[0], samples) if live else []
            return summary

        return await _listing(request, "devices", devices, view)

    async def _device(self, request: Request, name: str) -> Response:
        device = self._device_named(name)
        tags = [views.tag_view(tag) for tag in device.tags.values()]
        return json_response(views.device_view(device) | {"tags": tags})

    async def _tag(self, request: Request, device: str, name: str) -> Response:
        tag = self._tag_named(device, name)
        trend = None
        if can_plot(tag):
            self._trends.watch(tag)
            trend = self._trends.points(tag)
        place = self._hub.locate(tag)
        addresses = {output: place.get(output) for output in ("opcua", "modbus", "mqtt", "mqtt_topics")}
        limits = (each.spec.limit for each in tag.device.tags.values() if each.spec.limit)
        more = {
            "trend": trend,
            "limits": {each.kind: each.value for each in limits if each.source == tag.name},
            "history": bool(self._hub.history and self._hub.history.records(tag)),
        }
        return json_response(views.tag_view(tag) | addresses | more)

    async def _history(self, request: Request, device: str, name: str, as_csv: bool = False) -> Response:
        tag, history, seconds = self._tag_named(device, name), self._hub.history, _number(request, "span")
        if not (history and history.records(tag)):
            raise HttpError(HTTPStatus.NOT_FOUND, "the site keeps no history of this tag")
        from bridge.outputs.web import history_api  # only a site that uses it loads it

        try:
            if as_csv:
                return await history_api.download(history, tag, seconds)
            if not can_plot(tag):
                raise HttpError(HTTPStatus.BAD_REQUEST, "a text cannot be plotted")
            return json_response(await history_api.outline(history, tag, seconds))
        except HistoryError as error:
            raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, str(error)) from None

    async def _alarms(self, request: Request) -> Response:
        alarms = _found(request, standing(self._hub.alarms), lambda alarm: (alarm.name, alarm.state.message))
        alarms.sort(key=lambda alarm: most_urgent_first(alarm.state))
        return await _listing(
            request, "alarms", alarms, lambda alarm: alarm.listing() | {"source": alarm.source.name}
        )

    async def _ports(self, request: Request) -> Response:
        ports = _found(request, self._hub.port_status(), lambda port: (port.name, *port.devices))
        ports.sort(key=lambda port: port.problem is None)
        return await _listing(request, "ports", ports, views.port_view)

    def _device_named(self, name: str) -> Device:
        if (device := self._hub.devices.get(name)) is None:
            raise HttpError(HTTPStatus.NOT_FOUND, "the site has no such device")
        return device

    def _tag_named(self, device: str, name: str) -> Tag:
        if (tag := self._device_named(device).tags.get(name)) is None:
            raise HttpError(HTTPStatus.NOT_FOUND, "the device has no such tag")
        return tag
