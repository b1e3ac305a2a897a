version: 1
adapter: rotronic
description: Rotronic HygroClip 2 probe, wired to the port itself
options: {model: hc2}
tags:
  probe1.humidity:
    source: probe1.humidity
    unit: "%RH"
    modbus: {register: 0, type: float32, quality_register: 2, unit_register: 3}
  probe1.temperature:
    source: probe1.temperature
    unit: °C
    modbus: {register: 4, type: float32, quality_register: 6, unit_register: 7}
  probe1.calculated:
    source: probe1.calculated
    health: none
    modbus: {register: 8, type: float32, quality_register: 10, unit_register: 11}
  probe1.dew_point:
    source: probe1.dew_point
    unit: °C
    health: none
    modbus: {register: 12, type: float32, quality_register: 14, unit_register: 15}
  probe1.water_activity:
    source: probe1.water_activity
    unit: aw
    enabled: false
    modbus: {register: 64, type: float32, quality_register: 66, unit_register: 67}
  probe1.calculated_quantity: {source: probe1.calculated_quantity, modbus: {register: 120, type: uint16, quality_register: 121}}
  probe1.humidity_trend: {source: probe1.humidity_trend, modbus: {register: 128, type: uint16, quality_register: 129}}
  probe1.temperature_trend: {source: probe1.temperature_trend, modbus: {register: 130, type: uint16, quality_register: 131}}
  probe1.calculated_trend: {source: probe1.calculated_trend, modbus: {register: 132, type: uint16, quality_register: 133}}

  status.probe1.value_alarm: {source: probe1.alarms, bit: value_alarm, modbus: {register: 20, bit: 0, quality_register: 21}}
  status.probe1.low_battery: {source: probe1.alarms, bit: low_battery, modbus: {register: 20, bit: 1, quality_register: 21}}
  status.probe1.power_alarm: {source: probe1.alarms, bit: power_alarm, modbus: {register: 20, bit: 2, quality_register: 21}}
  status.probe1.fda_alarm: {source: probe1.alarms, bit: fda_alarm, modbus: {register: 20, bit: 3, quality_register: 21}}
  status.probe1.recording_alarm: {source: probe1.alarms, bit: recording_alarm, modbus: {register: 20, bit: 4, quality_register: 21}}
  status.probe1.sensor_test_alarm: {source: probe1.alarms, bit: sensor_test_alarm, modbus: {register: 20, bit: 5, quality_register: 21}}
  status.probe1.humidity_simulated: {source: probe1.alarms, bit: humidity_simulated, modbus: {register: 20, bit: 6, quality_register: 21}}
  status.probe1.temperature_simulated: {source: probe1.alarms, bit: temperature_simulated, modbus: {register: 20, bit: 7, quality_register: 21}}
  status.probe1.humidity_alarm: {source: probe1.humidity_alarm, modbus: {register: 20, bit: 8, quality_register: 21}}
  status.probe1.temperature_alarm: {source: probe1.temperature_alarm, modbus: {register: 20, bit: 9, quality_register: 21}}
  status.probe1.calculated_alarm: {source: probe1.calculated_alarm, modbus: {register: 20, bit: 10, quality_register: 21}}
  status.probe1.missing: {source: probe1.missing, health: failure, modbus: {register: 24, bit: 8, quality_register: 25}}

  info.probe1.serial_number: {source: probe1.serial_number, modbus: {register: 610, length: 8, quality_register: 618}}
  info.probe1.firmware: {source: probe1.firmware}
  info.probe1.description: {source: probe1.description}

  online: {modbus: {register: 16}}
  health: {modbus: {register: 17, type: uint16}}
  comm.polls: {modbus: {register: 18, type: uint32}}

  info.serial_number: {source: serial_number, modbus: {register: 600, length: 8, quality_register: 608}}
  info.firmware: {source: firmware}
  info.description: {source: description}
  info.address: {source: address, modbus: {register: 630, type: uint16, quality_register: 631}}
