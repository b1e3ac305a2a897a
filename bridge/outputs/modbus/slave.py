"""Answers one request, given as bytes."""

from collections.abc import Coroutine

from pymodbus.constants import ExcCodes

from bridge.config.outputs.modbus import ModbusSettings
from bridge.model.hub import Hub
from bridge.outputs.modbus import pdu
from bridge.outputs.modbus.errors import RequestError
from bridge.outputs.modbus.peers import Peer
from bridge.outputs.modbus.units import SlaveUnit, units_of
from bridge.outputs.modbus.writes import Write


class Slave:
    def __init__(self, settings: ModbusSettings, hub: Hub) -> None:
        self._settings = settings
        self._hub = hub
        self.units: dict[int, SlaveUnit] = {}
        self.requests = 0
        self.exceptions = 0

    def load_devices(self) -> None:
        """Every action coil is disarmed afterwards."""
        self.units = units_of(self._hub.devices.values(), self._settings)

    def answer(self, frame: pdu.Frame, peer: Peer) -> bytes | Coroutine[None, None, bytes]:
        """A read is answered at once, which is what keeps all its registers from one moment."""
        self.requests += 1
        unit = self.units.get(frame.unit_id)
        try:
            request = pdu.parse_request(frame.pdu)
            if request.data is not None:
                return self._write(frame, Write(self._hub, peer, frame.unit_id, request), unit)
            if unit is None:
                raise RequestError(ExcCodes.GATEWAY_NO_RESPONSE)
            if request.coils:
                data = unit.coils.read(request.address, request.quantity, peer.host)
            else:
                data = unit.registers.read(request.address, request.quantity)
        except RequestError as error:
            return self._exception(frame, error)
        return frame.answer(pdu.read_reply(frame.pdu, data))

    async def _write(self, frame: pdu.Frame, write: Write, unit: SlaveUnit | None) -> bytes:
        try:
            await write.run(unit)
        except RequestError as error:
            return self._exception(frame, error)
        return frame.answer(pdu.write_reply(frame.pdu))

    def _exception(self, frame: pdu.Frame, error: RequestError) -> bytes:
        self.exceptions += 1
        return frame.answer(pdu.exception_reply(frame.pdu, error.code))
