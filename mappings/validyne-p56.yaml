version: 1
adapter: validyne
description: Validyne P56 differential pressure transducer
tags:
  pressure:
    source: pressure
    unit: kPa
    modbus: {register: 0, type: float32, quality_register: 2, unit_register: 3}
  temperature:
    source: temperature
    unit: °C
    modbus: {register: 4, type: float32, quality_register: 6, unit_register: 7}

  online: {modbus: {register: 16}}
  health: {modbus: {register: 17, type: uint16}}
  comm.polls: {modbus: {register: 18, type: uint32}}

  status.over_range: {source: pressure_status, bit: over_range, modbus: {register: 20, bit: 0, quality_register: 21}}
  status.under_range: {source: pressure_status, bit: under_range, modbus: {register: 20, bit: 1, quality_register: 21}}

  info.serial_number: {source: serial_number, modbus: {register: 600, length: 8, quality_register: 608}}
  info.model: {source: model}
  info.calibration_date: {source: calibration_date}
  info.full_scale: {source: full_scale, unit: kPa}
actions:
  zero: {coil: 2000}
  span: {coil: 2001}
