"""The site file's `web:` section."""

import re
import ssl
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from bridge.api.fields import Section
from bridge.config.fields import Endpoint, FilePath, Listen
from bridge.config.users import Users

HOST_PATTERN = r"[a-z0-9_.-]{1,253}|\[[0-9a-f:.]{2,45}\]"


def _host(text: str) -> str:
    if not re.fullmatch(HOST_PATTERN, text.lower()):
        raise ValueError(f"{text!r} is not a host; write a name or an address, with no scheme and no port")
    return text.lower()


class WebSettings(Section):
    listen: Listen = Endpoint("127.0.0.1", 8080)
    """The address of the status page."""
    users: Users = Field(default_factory=dict)
    """Who may log in, by name. With any, everything but /healthz needs a login."""
    allow_insecure: bool = False
    """Serve without a login on an address other than loopback."""
    hosts: list[Annotated[str, AfterValidator(_host)]] = Field(default_factory=list)
    """The names by which browsers may ask for the page, besides localhost."""
    certificate: FilePath | None = None
    """A PEM certificate chain, to serve HTTPS."""
    private_key: FilePath | None = None
    """The PEM key of `certificate`, with no passphrase."""

    @model_validator(mode="after")
    def _safe(self) -> Self:
        if not (self.listen.is_loopback or self.users or self.allow_insecure):
            raise ValueError(
                f"anyone who can reach {self.listen} could read every value; "
                "add `users` (see `tagbridge password`), or say `allow_insecure: true`"
            )
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("HTTPS takes both `certificate` and `private_key`")
        self.tls_context()
        return self

    def tls_context(self) -> ssl.SSLContext | None:
        """Raises ValueError."""
        if self.certificate is None:
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            # Without a password, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(self.certificate, self.private_key, password="")
        except OSError as error:
            raise ValueError(
                f"cannot use {self.certificate} with {self.private_key} ({error.strerror}); "
                "they must be a PEM certificate and its key, with no passphrase"
            ) from None
        return context
