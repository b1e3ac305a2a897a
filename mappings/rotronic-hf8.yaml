version: 1
extends: rotronic-hp23
description: Rotronic HF8 transmitter with two probe inputs and relays
options: {model: hf8}
tags:
  # Not every HF8 has relays, so they leave its health alone.
  relay1.energized: {source: relay1.energized, health: none, modbus: {register: 30, bit: 0, quality_register: 31}}
  relay1.alarm: {source: relay1.alarm, health: none, modbus: {register: 30, bit: 1, quality_register: 31}}
  info.relay1.description: {source: relay1.description}
  relay2.energized: {source: relay2.energized, health: none, modbus: {register: 32, bit: 0, quality_register: 33}}
  relay2.alarm: {source: relay2.alarm, health: none, modbus: {register: 32, bit: 1, quality_register: 33}}
  info.relay2.description: {source: relay2.description}
  relay3.energized: {source: relay3.energized, health: none, modbus: {register: 34, bit: 0, quality_register: 35}}
  relay3.alarm: {source: relay3.alarm, health: none, modbus: {register: 34, bit: 1, quality_register: 35}}
  info.relay3.description: {source: relay3.description}
  relay4.energized: {source: relay4.energized, health: none, modbus: {register: 36, bit: 0, quality_register: 37}}
  relay4.alarm: {source: relay4.alarm, health: none, modbus: {register: 36, bit: 1, quality_register: 37}}
  info.relay4.description: {source: relay4.description}

  custom1.value: {enabled: false}
  custom2.value: {enabled: false}
  info.custom1.prefix: {enabled: false}
  info.custom2.prefix: {enabled: false}
  config.battery_charging: {enabled: false}
  diag.battery_voltage: {enabled: false}
  diag.battery: {enabled: false}
