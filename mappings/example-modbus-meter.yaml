# A made-up power meter that shows each kind of Modbus source. Copy it, and take the addresses from your
# device's manual. `source` is where a value lies in the device; `modbus` is where the bridge serves it.
version: 1
adapter: modbus
description: Example Modbus power meter
options:
  word_order: ABCD
  serial_number_source: holding:900:uint32
  simulate: # only the simulator reads this
    input:0:float32: [228, 232]
    input:2:float32: [11, 14]
    input:4:int32: [2500, 3200]
    input:6:uint16: [4995, 5005]
    input:7:int16: [310, 330]
    input:8:uint64: 18250400
    input:12:uint16: 0
    holding:100:uint16: 100
    holding:101:uint16: 0
    holding:902:string:8: PM-EXAMPLE
tags:
  voltage:
    source: input:0:float32
    source_unit: V
    modbus: {register: 0, type: float32, quality_register: 2, unit_register: 3}
  current:
    source: input:2:float32
    source_unit: A
    modbus: {register: 4, type: float32, quality_register: 6, unit_register: 7}
  power:
    source: input:4:int32
    source_unit: W
    unit: kW
    modbus: {register: 8, type: float32, quality_register: 10, unit_register: 11}
  frequency:
    source: input:6:uint16
    scale: 0.01
    source_unit: Hz
    modbus: {register: 12, type: float32, quality_register: 14, unit_register: 15}
  temperature:
    source: input:7:int16
    scale: 0.1
    source_unit: °C
    no_reading: [-32768]
    modbus: {register: 40, type: float32, quality_register: 42, unit_register: 43}
  energy:
    source: input:8:uint64
    source_unit: Wh
    unit: kWh
    modbus: {register: 44, type: float32, quality_register: 46, unit_register: 47}

  online: {modbus: {register: 16}}
  health: {modbus: {register: 17, type: uint16}}
  comm.polls: {modbus: {register: 18, type: uint32}}

  status.over_current:
    source: input:12:uint16
    bit: 0
    health: out_of_spec
    modbus: {register: 20, bit: 0, quality_register: 21}
  status.memory_fault:
    source: input:12:uint16
    bit: 1
    health: failure
    modbus: {register: 20, bit: 1, quality_register: 21}
  status.door_open:
    source: discrete:0
    modbus: {register: 22, bit: 0, quality_register: 23}

  config.relay:
    source: coil:0
    modbus: {register: 200, quality_register: 201}
  config.ct_ratio:
    source: holding:100:uint16
    range: [1, 2000]
    poll: 10s
    modbus: {register: 202, type: uint16, quality_register: 203}
  config.wiring:
    source: holding:101:uint16
    values: {0: single_phase, 1: three_wire, 2: four_wire}
    poll: 10s
    modbus: {register: 204, type: uint16, quality_register: 205}

  info.serial_number: {source: serial_number, modbus: {register: 600, length: 8, quality_register: 608}}
  info.model: {source: "holding:902:string:8", poll: once}
