# A made-up scale that sends its weight unasked, several times a second, in a form that many scales use.
version: 1
adapter: ascii
description: Example of a streaming ASCII instrument (a scale)
options:
  terminator: CRLF
  units: [kg, g, lb]
  words:
    motion: {ST: 0, US: 1}
  reads:
    weight: # no `send`: the bridge only listens
      expect: "{motion:word},{weight:float:9}{weight:unit}"
      samples: ["ST,+0012.345 kg", "US,-0001.250 lb", "OL,+9999.999 kg"]
  errors: {"OL,{*}": sensor_failure}
  actions:
    tare: {send: "T", description: Take the present weight as the tare}
tags:
  weight:
    source: weight
    unit: kg
    health: none # a weight in motion is uncertain, but the scale is not at fault
    modbus: {register: 0, type: float32, quality_register: 2, unit_register: 3}

  online: {modbus: {register: 16}}
  health: {modbus: {register: 17, type: uint16}}
  comm.polls: {modbus: {register: 18, type: uint32}}

  status.in_motion:
    source: motion
    type: bool
    description: The weight has not settled
    modbus: {register: 20, bit: 0, quality_register: 21}
actions:
  tare: {coil: 2000}
rules:
  - {while: status.in_motion, tags: [weight], quality: inaccurate}
