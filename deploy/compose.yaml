# The bridge and a broker: edit container/site.yaml, then `docker compose up --build -d` in this folder.
# Nothing here asks for a login, so every port is published on the host's loopback alone.
name: tagbridge
services:
  tagbridge:
    build: {context: .., dockerfile: deploy/Dockerfile}
    restart: unless-stopped
    hostname: tagbridge # it is in the OPC UA certificate, so it must not change
    depends_on: [mosquitto]
    devices: ["/dev/ttyUSB0:/dev/ttyUSB0"]
    group_add: ["${SERIAL_GID:-20}"] # the host's: stat -c %g /dev/ttyUSB0
    volumes:
      - ./container:/etc/tagbridge:ro # the folder, so that a reload sees a file that an editor replaced
      - state:/var/lib/tagbridge
    ports: ["127.0.0.1:4840:4840", "127.0.0.1:5020:5020", "127.0.0.1:8080:8080"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/healthz')"]
      timeout: 5s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging: &logging {driver: local}
  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data
    ports: ["127.0.0.1:1883:1883"]
    logging: *logging
volumes:
  state:
  broker:
