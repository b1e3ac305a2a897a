"""The site file's `opcua:` section."""

from bridge.api.fields import Section
from bridge.config.fields import Endpoint, Listen


class OpcuaSettings(Section):
    listen: Listen = Endpoint("127.0.0.1", 4840)
    """The address of the OPC UA server."""
