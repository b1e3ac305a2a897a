# One instrument of each family. Install as /etc/tagbridge/site.yaml, and keep what you have.
# To try it with no instrument: tagbridge simulate site.yaml
version: 1
name: cabinet1
state_dir: /var/lib/tagbridge

devices:
  baro:
    mapping: honeywell-hpb
    port: /dev/tagbridge/line1    # a name from the udev rule
    address: 1
    unit_id: 1
  filter:
    mapping: validyne-p56
    port: /dev/tagbridge/line2
    address: 1
    poll: 200ms
    unit_id: 2
    tags:
      pressure: {unit: mbar, deadband: 0.5}
  room:
    mapping: rotronic-hf5
    port: tcp://192.0.2.10:4001   # a serial device server
    address: 0
    poll: 5s
    unit_id: 3
  steam:
    mapping: honeywell-st800
    port: /dev/ttyUSB2            # a HART modem
    address: 0
    poll: 2s
    unit_id: 4
  level:
    mapping: hart
    port: hart-ip://192.0.2.11
    address: 0
    unit_id: 5
    tags:
      pv: {unit: kPa}             # without a unit, it would follow the instrument's
  meter:
    mapping: example-modbus-meter # `tagbridge mappings example-modbus-meter` is a start for your own
    port: modbus-tcp://192.0.2.12
    address: 1
    unit_id: 6
  scale:
    mapping: example-ascii-scale
    port: /dev/ttyS1
    unit_id: 7

ports:
  /dev/tagbridge/line1: {baud: 9600, parity: none}

# Only this computer can reach these. docs/connecting.md shows how to open each to the plant.
opcua: {listen: "127.0.0.1:4840"}
modbus: {listen: "127.0.0.1:5020"}
mqtt: {url: "mqtt://127.0.0.1:1883"}
web: {listen: "127.0.0.1:8080"}
