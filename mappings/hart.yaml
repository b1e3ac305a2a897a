version: 1
adapter: hart
description: Any HART 5 to 7 device
tags:
  # The variables follow the device's units. Many devices lack some of them, which is no fault.
  pv:
    source: pv
    modbus: {register: 0, type: float32, quality_register: 2, unit_register: 3}
  sv:
    source: sv
    health: none
    modbus: {register: 4, type: float32, quality_register: 6, unit_register: 7}
  tv:
    source: tv
    health: none
    modbus: {register: 8, type: float32, quality_register: 10, unit_register: 11}
  qv:
    source: qv
    health: none
    modbus: {register: 12, type: float32, quality_register: 14, unit_register: 15}
  loop_current:
    source: loop_current
    unit: mA
    health: none
    modbus: {register: 40, type: float32, quality_register: 42, unit_register: 43}
  percent_of_range:
    source: percent_of_range
    unit: "%"
    health: none
    modbus: {register: 44, type: float32, quality_register: 46, unit_register: 47}

  online: {modbus: {register: 16}}
  health: {modbus: {register: 17, type: uint16}}
  comm.polls: {modbus: {register: 18, type: uint32}}

  status.pv_out_of_limits: {source: device_status, bit: pv_out_of_limits, modbus: {register: 20, bit: 0, quality_register: 21}}
  status.non_pv_out_of_limits: {source: device_status, bit: non_pv_out_of_limits, modbus: {register: 20, bit: 1, quality_register: 21}}
  status.loop_current_saturated: {source: device_status, bit: loop_current_saturated, modbus: {register: 20, bit: 2, quality_register: 21}}
  status.loop_current_fixed: {source: device_status, bit: loop_current_fixed, modbus: {register: 20, bit: 3, quality_register: 21}}
  status.more_status_available: {source: device_status, bit: more_status_available, modbus: {register: 20, bit: 4, quality_register: 21}}
  status.cold_start: {source: device_status, bit: cold_start, modbus: {register: 20, bit: 5, quality_register: 21}}
  status.configuration_changed: {source: device_status, bit: configuration_changed, modbus: {register: 20, bit: 6, quality_register: 21}}
  status.device_malfunction: {source: device_status, bit: device_malfunction, modbus: {register: 20, bit: 7, quality_register: 21}}
  status.maintenance_required: {source: extended_status, bit: maintenance_required, modbus: {register: 22, bit: 0, quality_register: 23}}
  status.device_variable_alert: {source: extended_status, bit: device_variable_alert, modbus: {register: 22, bit: 1, quality_register: 23}}
  status.critical_power_failure: {source: extended_status, bit: critical_power_failure, modbus: {register: 22, bit: 2, quality_register: 23}}
  status.failure: {source: extended_status, bit: failure, modbus: {register: 22, bit: 3, quality_register: 23}}
  status.out_of_specification: {source: extended_status, bit: out_of_specification, modbus: {register: 22, bit: 4, quality_register: 23}}
  status.function_check: {source: extended_status, bit: function_check, modbus: {register: 22, bit: 5, quality_register: 23}}
  status.simulation_active: {source: standardized_status_0, bit: simulation_active, modbus: {register: 24, bit: 0, quality_register: 25}}
  status.non_volatile_memory_defect: {source: standardized_status_0, bit: non_volatile_memory_defect, modbus: {register: 24, bit: 1, quality_register: 25}}
  status.volatile_memory_defect: {source: standardized_status_0, bit: volatile_memory_defect, modbus: {register: 24, bit: 2, quality_register: 25}}
  status.watchdog_reset: {source: standardized_status_0, bit: watchdog_reset, modbus: {register: 24, bit: 3, quality_register: 25}}
  status.supply_out_of_range: {source: standardized_status_0, bit: supply_out_of_range, modbus: {register: 24, bit: 4, quality_register: 25}}
  status.environment_out_of_range: {source: standardized_status_0, bit: environment_out_of_range, modbus: {register: 24, bit: 5, quality_register: 25}}
  status.electronic_defect: {source: standardized_status_0, bit: electronic_defect, modbus: {register: 24, bit: 6, quality_register: 25}}
  status.configuration_locked: {source: standardized_status_0, bit: configuration_locked, modbus: {register: 24, bit: 7, quality_register: 25}}
  status.status_simulation_active: {source: standardized_status_1, bit: status_simulation_active, modbus: {register: 26, bit: 0, quality_register: 27}}
  status.discrete_simulation_active: {source: standardized_status_1, bit: discrete_simulation_active, modbus: {register: 26, bit: 1, quality_register: 27}}
  status.event_overflow: {source: standardized_status_1, bit: event_overflow, modbus: {register: 26, bit: 2, quality_register: 27}}
  status.supply_needs_maintenance: {source: standardized_status_1, bit: supply_needs_maintenance, modbus: {register: 26, bit: 3, quality_register: 27}}
  status.sub_device_list_changed: {source: standardized_status_2, bit: sub_device_list_changed, modbus: {register: 28, bit: 0, quality_register: 29}}
  status.duplicate_master: {source: standardized_status_2, bit: duplicate_master, modbus: {register: 28, bit: 1, quality_register: 29}}
  status.sub_device_mismatch: {source: standardized_status_2, bit: sub_device_mismatch, modbus: {register: 28, bit: 2, quality_register: 29}}
  status.duplicate_sub_device_id: {source: standardized_status_2, bit: duplicate_sub_device_id, modbus: {register: 28, bit: 3, quality_register: 29}}
  status.stale_data: {source: standardized_status_2, bit: stale_data, modbus: {register: 28, bit: 4, quality_register: 29}}
  status.capacity_denied: {source: standardized_status_3, bit: capacity_denied, modbus: {register: 30, bit: 0, quality_register: 31}}
  status.bandwidth_pending: {source: standardized_status_3, bit: bandwidth_pending, modbus: {register: 30, bit: 2, quality_register: 31}}
  status.block_transfer_pending: {source: standardized_status_3, bit: block_transfer_pending, modbus: {register: 30, bit: 3, quality_register: 31}}
  status.radio_failure: {source: standardized_status_3, bit: radio_failure, modbus: {register: 30, bit: 4, quality_register: 31}}
  # What these bytes mean is in the maker's manual. A mapping that extends this one can name their bits.
  diag.additional_status_0: {source: additional_status_0, modbus: {register: 128, type: uint16, quality_register: 129}}
  diag.additional_status_1: {source: additional_status_1, modbus: {register: 130, type: uint16, quality_register: 131}}
  diag.additional_status_2: {source: additional_status_2, modbus: {register: 132, type: uint16, quality_register: 133}}
  diag.additional_status_3: {source: additional_status_3, modbus: {register: 134, type: uint16, quality_register: 135}}
  diag.additional_status_4: {source: additional_status_4, modbus: {register: 136, type: uint16, quality_register: 137}}
  diag.additional_status_5: {source: additional_status_5, modbus: {register: 138, type: uint16, quality_register: 139}}

  config.damping: {source: damping, unit: s, modbus: {register: 200, type: float32, quality_register: 202}}
  config.upper_range: {source: upper_range, modbus: {register: 204, type: float32, quality_register: 206, unit_register: 207}}
  config.lower_range: {source: lower_range, modbus: {register: 208, type: float32, quality_register: 210, unit_register: 211}}
  config.unit: {source: range_unit, modbus: {register: 212, type: uint16, quality_register: 213}}
  config.transfer_function: {source: transfer_function, modbus: {register: 214, type: uint16, quality_register: 215}}
  config.alarm_direction: {source: alarm_direction, modbus: {register: 216, type: uint16, quality_register: 217}}
  config.write_protection: {source: write_protection, modbus: {register: 218, type: uint16, quality_register: 219}}
  config.poll_address: {source: poll_address, modbus: {register: 220, type: uint16, quality_register: 221}}
  config.loop_current_enabled: {source: loop_current_enabled, modbus: {register: 222, quality_register: 223}}
  config.lock.locked: {source: lock_status, bit: locked, modbus: {register: 224, bit: 0, quality_register: 225}}
  config.lock.permanent: {source: lock_status, bit: permanent, modbus: {register: 224, bit: 1, quality_register: 225}}
  config.lock.by_primary: {source: lock_status, bit: by_primary, modbus: {register: 224, bit: 2, quality_register: 225}}
  config.lock.configuration: {source: lock_status, bit: configuration, modbus: {register: 224, bit: 3, quality_register: 225}}
  config.lock.by_gateway: {source: lock_status, bit: by_gateway, modbus: {register: 224, bit: 4, quality_register: 225}}
  config.change_counter: {source: change_counter, modbus: {register: 226, type: uint32, quality_register: 228}}

  info.serial_number: {source: serial_number, modbus: {register: 600, length: 8, quality_register: 608}}
  info.tag: {source: tag, modbus: {register: 610, length: 4, quality_register: 614}}
  info.long_tag: {source: long_tag, modbus: {register: 616, length: 16, quality_register: 632}}
  info.descriptor: {source: descriptor}
  info.message: {source: message}
  info.date: {source: date}
  info.assembly_number: {source: assembly_number}
  info.long_address: {source: long_address}
  info.manufacturer: {source: manufacturer, modbus: {register: 634, type: uint16, quality_register: 635}}
  info.device_type: {source: device_type, modbus: {register: 636, type: uint16, quality_register: 637}}
  info.hart_revision: {source: hart_revision, modbus: {register: 638, type: uint16, quality_register: 639}}
  info.device_revision: {source: device_revision, modbus: {register: 640, type: uint16, quality_register: 641}}
  info.software_revision: {source: software_revision, modbus: {register: 642, type: uint16, quality_register: 643}}
  info.hardware_revision: {source: hardware_revision, modbus: {register: 644, type: uint16, quality_register: 645}}
  info.sensor_serial_number: {source: sensor_serial_number}
  info.upper_sensor_limit: {source: upper_sensor_limit, modbus: {register: 646, type: float32, quality_register: 648, unit_register: 649}}
  info.lower_sensor_limit: {source: lower_sensor_limit, modbus: {register: 650, type: float32, quality_register: 652, unit_register: 653}}
  info.minimum_span: {source: minimum_span, modbus: {register: 654, type: float32, quality_register: 656, unit_register: 657}}
  info.pv_class: {source: pv_class}
  info.sv_class: {source: sv_class}
  info.tv_class: {source: tv_class}
  info.qv_class: {source: qv_class}
actions:
  zero: {coil: 2000}
  set_upper_range: {coil: 2001}
  set_lower_range: {coil: 2002}
  release_current: {coil: 2003}
  reset: {coil: 2004}
  reset_configuration_changed: {coil: 2005}
  unlock: {coil: 2006}
