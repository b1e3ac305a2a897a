"""Who may see the page, and what a browser may do with it."""

import base64
import re

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from bridge.config.fields import Endpoint
from bridge.config.outputs.web import HOST_PATTERN, WebSettings
from bridge.config.users import Logins

HEALTH_PATH = "/healthz"
_HOST_HEADER = re.compile(rf"({HOST_PATTERN})(:[0-9]{{1,5}})?")
_HEADERS = {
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


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def host_is_ours(header: str, settings: WebSettings) -> bool:
    """Another site can point its own name at our address (DNS rebinding), but cannot hide that name."""
    if not (settings.listen.is_loopback or settings.hosts):
        return True
    match = _HOST_HEADER.fullmatch(header.lower())
    return bool(match and (match[1] in settings.hosts or Endpoint(match[1].strip("[]"), 0).is_loopback))


def basic_credentials(header: str) -> tuple[str, str] | None:
    scheme, _, encoded = header.partition(" ")
    try:
        name, colon, password = base64.b64decode(encoded.strip(), validate=True).decode().partition(":")
    except ValueError:
        return None
    return (name, password) if colon and scheme.lower() == "basic" else None


def guard(settings: WebSettings) -> Middleware:
    logins = Logins(settings.users)

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not host_is_ours(request.headers.get(hdrs.HOST, ""), settings):
            raise web.HTTPForbidden(
                text="this host name is not served; use localhost, or add it to web.hosts"
            )
        if settings.users and request.path != HEALTH_PATH:
            credentials = basic_credentials(request.headers.get(hdrs.AUTHORIZATION, ""))
            if not (credentials and await logins.check(*credentials, request.remote or "")):
                challenge = {hdrs.WWW_AUTHENTICATE: 'Basic realm="tagbridge", charset="UTF-8"'}
                raise web.HTTPUnauthorized(text="log in as one of web.users", headers=challenge)
        return await handler(request)

    return check
