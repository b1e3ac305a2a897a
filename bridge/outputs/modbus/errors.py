"""The exceptions with which the slave answers."""

from pymodbus.constants import ExcCodes

from bridge.model.errors import BridgeError
from bridge.model.tags import Device


class RequestError(BridgeError):
    """The request is answered with a Modbus exception."""

    def __init__(self, code: ExcCodes) -> None:
        super().__init__(code.name)
        self.code = code


def unavailable(device: Device) -> RequestError:
    """The answer to a read of a bad value that cannot be shown as bad."""
    return RequestError(ExcCodes.DEVICE_FAILURE if device.online else ExcCodes.GATEWAY_NO_RESPONSE)
