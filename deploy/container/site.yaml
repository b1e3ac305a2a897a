# The site of compose.yaml.
version: 1
name: cabinet1
state_dir: /var/lib/tagbridge
devices:
  filter:
    mapping: validyne-p56
    port: /dev/ttyUSB0
    address: 1
    unit_id: 1

# In a container an output must listen on 0.0.0.0. Before you publish a port beyond the host's
# loopback, remove allow_insecure: see docs/security.md.
opcua: {listen: "0.0.0.0:4840", advertise: localhost, allow_insecure: true}
modbus: {listen: "0.0.0.0:5020"}
web: {listen: "0.0.0.0:8080", allow_insecure: true}
mqtt: {url: "mqtt://mosquitto:1883"}
