"""Who may see the page."""

import base64
import re
from http import HTTPStatus

from bridge.config.fields import Endpoint
from bridge.config.outputs.web import HOST_PATTERN, WebSettings
from bridge.config.users import Logins
from bridge.outputs.web.http import HttpError, Request

HEALTH_PATH = "/healthz"
_HOST_HEADER = re.compile(rf"({HOST_PATTERN})(:[0-9]{{1,5}})?")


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


async def admit(request: Request, settings: WebSettings, logins: Logins) -> None:
    """Raises unless the request may be answered."""
    if not host_is_ours(request.headers.get("host", ""), settings):
        reason = "this host name is not served; use localhost, or add it to web.hosts"
        raise HttpError(HTTPStatus.FORBIDDEN, reason)
    if settings.users and request.path != HEALTH_PATH:
        credentials = basic_credentials(request.headers.get("authorization", ""))
        if not (credentials and await logins.check(*credentials, request.peer)):
            challenge = {"WWW-Authenticate": 'Basic realm="tagbridge", charset="UTF-8"'}
            raise HttpError(HTTPStatus.UNAUTHORIZED, "log in as one of web.users", challenge)
