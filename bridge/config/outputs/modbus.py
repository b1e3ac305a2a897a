"""The site file's `modbus:` section."""

from bridge.api.fields import Section
from bridge.config.fields import Endpoint, Listen


class ModbusSettings(Section):
    listen: Listen = Endpoint("127.0.0.1", 5020)
    """The address of the Modbus TCP slave."""
