"""The site file's `web:` section."""

from bridge.api.fields import Section
from bridge.config.fields import Endpoint, Listen


class WebSettings(Section):
    listen: Listen = Endpoint("127.0.0.1", 8080)
    """The address of the status page."""
