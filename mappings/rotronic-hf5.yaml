version: 1
extends: rotronic-hp22
description: Rotronic HF5 humidity and temperature transmitter
options: {model: hf5}
tags:
  # Not every HF5 has the command that reads these, so they leave its health alone.
  psychrometrics.dew_point:
    source: psychrometrics.dew_point
    unit: °C
    health: none
    modbus: {register: 80, type: float32, quality_register: 82, unit_register: 83}
  psychrometrics.frost_point:
    source: psychrometrics.frost_point
    unit: °C
    health: none
    modbus: {register: 84, type: float32, quality_register: 86, unit_register: 87}
  psychrometrics.wet_bulb_temperature:
    source: psychrometrics.wet_bulb_temperature
    unit: °C
    health: none
    modbus: {register: 88, type: float32, quality_register: 90, unit_register: 91}
  psychrometrics.enthalpy:
    source: psychrometrics.enthalpy
    unit: kJ/kg
    health: none
    modbus: {register: 92, type: float32, quality_register: 94, unit_register: 95}
  psychrometrics.vapor_concentration:
    source: psychrometrics.vapor_concentration
    unit: g/m³
    health: none
    modbus: {register: 96, type: float32, quality_register: 98, unit_register: 99}
  psychrometrics.specific_humidity:
    source: psychrometrics.specific_humidity
    unit: g/kg
    health: none
    modbus: {register: 100, type: float32, quality_register: 102, unit_register: 103}
  psychrometrics.mixing_ratio:
    source: psychrometrics.mixing_ratio
    unit: g/kg
    health: none
    modbus: {register: 104, type: float32, quality_register: 106, unit_register: 107}
  psychrometrics.saturation_concentration:
    source: psychrometrics.saturation_concentration
    unit: g/m³
    health: none
    modbus: {register: 108, type: float32, quality_register: 110, unit_register: 111}
  psychrometrics.vapor_pressure:
    source: psychrometrics.vapor_pressure
    unit: hPa
    health: none
    modbus: {register: 112, type: float32, quality_register: 114, unit_register: 115}
  psychrometrics.saturation_pressure:
    source: psychrometrics.saturation_pressure
    unit: hPa
    health: none
    modbus: {register: 116, type: float32, quality_register: 118, unit_register: 119}

  config.output_signal: {source: output_signal, modbus: {register: 200, type: uint16, quality_register: 201}}
  config.output1_active: {source: outputs_active, bit: output1, modbus: {register: 202, bit: 0, quality_register: 203}}
  config.output2_active: {source: outputs_active, bit: output2, modbus: {register: 202, bit: 1, quality_register: 203}}
  diag.battery_voltage: {enabled: false}
