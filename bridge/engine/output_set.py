"""Runs the outputs, and keeps a fault in one from the others and from the ports."""

import asyncio
import logging
from collections.abc import Awaitable, Mapping, Sequence
from pkgutil import resolve_name

from bridge.api.fields import Section
from bridge.model.hub import Hub, Output, OutputStatus
from bridge.model.tags import Batch, Device

log = logging.getLogger("tagbridge.output")

# By name, so that only the outputs in use are imported.
OUTPUT_CLASSES = {
    "opcua": "bridge.outputs.opcua.output:OpcuaOutput",
    "modbus": "bridge.outputs.modbus.output:ModbusOutput",
    "web": "bridge.outputs.web.output:WebOutput",
    "mqtt": "bridge.outputs.mqtt.output:MqttOutput",  # last: it announces itself, and the others can fail
}
STOP_TIME = 1.0


class OutputSet:
    def __init__(self) -> None:
        self.running: dict[str, Output] = {}
        self._faults: dict[str, str] = {}

    async def start(self, sections: Mapping[str, Section], hub: Hub) -> None:
        for name, path in OUTPUT_CLASSES.items():
            if name in sections:
                output: Output = resolve_name(path)(sections[name], hub)
                await output.start()
                self.running[name] = output

    async def stop(self) -> None:
        outputs, self.running = self.running, {}
        stopping = [asyncio.create_task(self._guard(name, each.stop())) for name, each in outputs.items()]
        if stopping:
            _, late = await asyncio.wait(stopping, timeout=STOP_TIME)
            for task in late:
                task.cancel()

    def publish(self, batch: Batch) -> None:
        for name, output in self.running.items():
            try:
                output.publish(batch)
            except Exception as error:  # noqa: BLE001 - the other outputs must still get it
                self._note_fault(name, error)

    async def update_devices(self, removed: Sequence[Device], added: Sequence[Device]) -> None:
        for name, output in self.running.items():
            await self._guard(name, output.update_devices(removed, added))

    def status(self) -> dict[str, OutputStatus]:
        return {name: output.status() for name, output in self.running.items()}

    async def _guard(self, name: str, work: Awaitable[None]) -> None:
        try:
            await work
        except Exception as error:  # noqa: BLE001 - as in `publish`
            self._note_fault(name, error)

    def _note_fault(self, name: str, error: Exception) -> None:
        if self._faults.get(name) != type(error).__name__:
            self._faults[name] = type(error).__name__
            log.error("the %s output failed", name, exc_info=error)
