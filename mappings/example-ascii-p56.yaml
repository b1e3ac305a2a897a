# The Validyne P56, described with no Python. For a real one use validyne-p56, which also knows its range.
version: 1
adapter: ascii
description: Example of a polled ASCII instrument (Validyne P56)
options:
  terminator: CR
  reply_start: "<"
  units: {P: psi, I: inH2O@4°C}
  reads:
    pressure:
      send: ">{address:02}P"
      expect: "<{address:02}P*{pressure:float}*{pressure:unit}"
      samples: ["<01P*1.25*P", "<01P*-15.33*I"]
    temperature:
      send: ">{address:02}T"
      expect: "<{address:02}T*{temperature:float}*F"
      samples: ["<01T*72.4*F"]
  errors: {"<{address:02}*?": device_failure}
tags:
  pressure: {source: pressure, unit: kPa, modbus: {register: 0, quality_register: 2, unit_register: 3}}
  temperature:
    source: temperature
    source_unit: °F
    unit: °C
    modbus: {register: 4, quality_register: 6, unit_register: 7}
  online: {modbus: {register: 16}}
  health: {modbus: {register: 17, type: uint16}}
  comm.polls: {modbus: {register: 18, type: uint32}}
