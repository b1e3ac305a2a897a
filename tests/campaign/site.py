"""The plant of the fault campaign, whose every value says which tag it is and when it was measured."""

import time
from dataclasses import dataclass, field

from bridge.plugin import convert, unit

POLL = 0.5
DEVICES = """
name: plant
devices:
  duct:   {mapping: validyne-p56, port: /dev/ttyUSB0, address: 1, unit_id: 1, serial_number: "100001"}
  filter: {mapping: validyne-p56, port: /dev/ttyUSB0, address: 2, unit_id: 2, serial_number: "100002"}
  baro:   {mapping: honeywell-hpb, port: "tcp://ring:1", address: 1, unit_id: 3, serial_number: "00052036"}
  tank:   {mapping: honeywell-ppt, port: "tcp://ring:1", address: 2, unit_id: 4, serial_number: "00061000"}
  room:   {mapping: rotronic-hf5, port: "tcp://room:1", address: 1, unit_id: 5, serial_number: "0061200001"}
  steam:  {mapping: honeywell-st800, port: /dev/ttyUSB1, unit_id: 6, serial_number: "4711"}
  gate:   {mapping: hart, port: "hart-ip://gateway:5094", unit_id: 7, tags: {pv: {unit: kPa}}}
  rtu:    {mapping: example-modbus-meter, port: "tcp://rtu:1", address: 1, unit_id: 8, serial_number: "41001"}
  meter:  {mapping: example-modbus-meter, port: "modbus-tcp://meter:502", address: 1, unit_id: 9}
  text:   {mapping: example-ascii-p56, port: "tcp://text:1", address: 1, unit_id: 10}
  scale:  {mapping: example-ascii-scale, port: "tcp://scale:1", unit_id: 11}
  toy:    {mapping: toy.yaml, port: "tcp://toy:1", unit_id: 12,
           tags: {level: {modbus: {register: 0, quality_register: 2}}}}
ports:
  # Like the other lines', in place of 2 s: a value can be older than it looks by its port's timeout.
  "hart-ip://gateway:5094": {timeout: 500ms}
""".replace("unit_id", f"poll: {POLL}s, unit_id")
# Only where a checksum can notice a flipped bit.
CHECKSUMMED = ("room", "steam", "rtu")

TICK = 0.5
TICKS = 40


def tick_now():
    return int(time.monotonic() / TICK)


@dataclass
class Signal:
    """A sawtooth that no other tag's overlaps, in the tag's unit."""

    name: str
    parameter: str
    symbol: str
    base: float
    step: float
    measured: set = field(default_factory=set)  # the ticks at which the instrument looked

    @property
    def device(self):
        return self.name.partition(".")[0]

    def install(self, simulator, impostor=False):
        """An impostor's values lie halfway between the true ones."""

        def measure():
            tick = tick_now()
            if not impostor:
                self.measured.add(tick)
            value = self.base + self.step * (tick % TICKS + impostor / 2)
            held_in = simulator.units.get(self.parameter)
            return convert(value, unit(self.symbol), held_in) if held_in else value

        simulator.set(self.parameter, measure)

    def age(self, value, seen_at):
        """Seconds since the instrument measured this value at the latest, or None if it has not lately."""
        position = (value - self.base) / self.step
        if abs(position - round(position)) > 0.3 or not 0 <= round(position) < TICKS:
            return None
        now = int(seen_at / TICK)
        tick = now - (now - round(position)) % TICKS
        return max(seen_at - (tick + 1) * TICK, 0) if tick in self.measured else None


def signals():
    return [
        Signal("duct.pressure", "pressure", "kPa", 50, 0.5),
        Signal("duct.temperature", "temperature", "°C", 0, 0.3),
        Signal("filter.pressure", "pressure", "kPa", -90, 0.5),
        Signal("filter.temperature", "temperature", "°C", 30, 0.3),
        Signal("baro.pressure", "pressure", "hPa", 900, 2),
        Signal("baro.temperature", "temperature", "°C", -30, 0.5),
        Signal("tank.pressure", "pressure", "kPa", 20, 0.5),
        Signal("tank.temperature", "temperature", "°C", 50, 0.5),
        Signal("room.probe1.humidity", "probe1.humidity", "%RH", 60, 0.2),
        Signal("room.probe1.temperature", "probe1.temperature", "°C", 15, 0.2),
        Signal("steam.pressure", "pv", "kPa", 5, 0.2),
        Signal("steam.temperature", "sv", "°C", 40, 0.2),
        Signal("gate.pv", "pv", "kPa", 14, 0.1),
        Signal("rtu.voltage", "input:0:float32", "V", 220, 0.1),
        Signal("rtu.current", "input:2:float32", "A", 100, 0.1),
        Signal("meter.voltage", "input:0:float32", "V", 380, 0.1),
        Signal("text.pressure", "pressure", "kPa", 110, 0.5),
        Signal("scale.weight", "weight", "kg", 300, 0.1),
        Signal("toy.level", "level", "kPa", 500, 1),
    ]
