"""Requests, responses, and the table that leads from one to the other."""

import re
from collections.abc import AsyncGenerator, Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from urllib.parse import unquote

import orjson

_METHODS = ("GET", "HEAD")  # the page changes nothing
# Every response has them. They say what a browser may do with it.
SAFETY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "tagbridge",
}

Body = bytes | AsyncGenerator[bytes, None]  # whole, or in parts


@dataclass(frozen=True, slots=True)
class Request:
    method: str
    path: str  # with percent signs for all but letters, digits and "_.-~"
    query: Mapping[str, str]
    headers: Mapping[str, str]  # their names are in lower case
    peer: str  # the client's address


@dataclass(frozen=True, slots=True)
class Response:
    body: Body
    content_type: str
    status: HTTPStatus = HTTPStatus.OK
    headers: Mapping[str, str] = field(default_factory=dict)


class HttpError(Exception):
    """A handler raises it to answer with a status and a reason."""

    def __init__(
        self, status: HTTPStatus, reason: str = "", headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(reason := reason or f"{status.value}: {status.phrase}")
        self.response = Response(reason.encode(), "text/plain; charset=utf-8", status, headers or {})


class BrokenBodyError(Exception):
    """The rest of a body cannot be had. It is too late for a status."""


def json_response(body: object) -> Response:
    return Response(orjson.dumps(body), "application/json")


# It is given the request, and then what stands in the path for each * of its route.
Handler = Callable[..., Awaitable[Response]]


class Router:
    def __init__(self, routes: Mapping[str, Handler]) -> None:
        """In a route, * stands for any one level of the path."""
        self._routes = {
            re.compile(re.escape(route).replace(r"\*", "([^/]+)")): handler
            for route, handler in routes.items()
        }

    async def answer(self, request: Request) -> Response:
        for pattern, handler in self._routes.items():
            if match := pattern.fullmatch(request.path):
                if request.method not in _METHODS:
                    raise HttpError(HTTPStatus.METHOD_NOT_ALLOWED, headers={"Allow": ",".join(_METHODS)})
                return await handler(request, *map(unquote, match.groups()))
        raise HttpError(HTTPStatus.NOT_FOUND)
