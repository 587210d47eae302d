# Controller, Mosquitto, InfluxDB and Grafana, and with `--profile twin` simulated hardware.
# It refuses to start until .env holds the passwords.
name: cellward

x-service: &service
  restart: unless-stopped
  logging:
    driver: local

x-broker: &broker
  CELLWARD_MQTT__HOST: mosquitto
  CELLWARD_MQTT__USERNAME: cellward
  CELLWARD_MQTT__PASSWORD: ${MQTT_PASSWORD:?set it in .env}

services:
  controller:
    <<: *service
    build: {context: ../.., dockerfile: deploy/compose/Dockerfile, target: controller}
    command: [run, -c, "/etc/cellward/${SITE_FILE:-demo.toml}"]
    environment:
      <<: *broker
      # A folder for each file, so that the demo's record never becomes a real battery's.
      CELLWARD_SITE__STATE_DIR: /var/lib/cellward/${SITE_FILE:-demo.toml}
      CELLWARD_INFLUXDB__URL: http://influxdb:8086
      CELLWARD_INFLUXDB__DATABASE: cellward
      CELLWARD_INFLUXDB__USERNAME: cellward
      CELLWARD_INFLUXDB__PASSWORD: ${INFLUXDB_PASSWORD:?set it in .env}
      CELLWARD_WEB__HOST: 0.0.0.0
      CELLWARD_WEB__PORT: "8480"
    volumes:
      - ${SITE_FOLDER:-../../config}:/etc/cellward:ro
      - state:/var/lib/cellward
    # For Modbus RTU on an RS-485 adapter:
    # devices: [/dev/ttyUSB0]
    # group_add: [dialout]
    ports: ["127.0.0.1:8480:8480"]
    depends_on: [mosquitto]
    stop_grace_period: 20s
    read_only: true
    cap_drop: [ALL]

  twin:
    <<: *service
    build: {context: ../.., dockerfile: deploy/compose/Dockerfile, target: twin}
    profiles: [twin]
    command: [serve, -c, /etc/cellward/site.toml, --from, now]
    environment: *broker
    volumes:
      - ../../config/demo.toml:/etc/cellward/site.toml:ro
    depends_on: [mosquitto]
    cap_drop: [ALL]

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in .env}
      # If this is set, a device can log in as `device`, and use only these topics and Cellward's two for devices.
      DEVICE_SECRET: ${DEVICE_SECRET:-}
      DEVICE_TOPICS: ${DEVICE_TOPICS:-}
    command:
      - sh
      - -ec
      - |
        umask 077
        set -f
        cd /etc/mosquitto
        rm -f cellward.passwd cellward.acl
        echo "cellward:$$MQTT_PASSWORD" > cellward.passwd
        [ -z "$$DEVICE_SECRET" ] || echo "device:$$DEVICE_SECRET" >> cellward.passwd
        mosquitto_passwd -U cellward.passwd
        printf '%s\n' 'user cellward' 'topic readwrite #' 'user device' \
          'topic write cellward/+/measurement' 'topic read cellward/+/setpoint' > cellward.acl
        for topic in $$DEVICE_TOPICS; do echo "topic readwrite $$topic" >> cellward.acl; done
        chown mosquitto:mosquitto cellward.passwd cellward.acl
        exec mosquitto -c /etc/mosquitto/cellward.conf
    volumes:
      - ../mosquitto/cellward.conf:/etc/mosquitto/cellward.conf:ro
    ports: ["${MQTT_BIND:-127.0.0.1}:1883:1883"]

  influxdb:
    <<: *service
    image: influxdb:1.8
    environment:
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_ADMIN_USER: cellward
      INFLUXDB_ADMIN_PASSWORD: ${INFLUXDB_PASSWORD:?set it in .env}
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_MONITOR_STORE_ENABLED: "false"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
    volumes:
      - ../influxdb/setup.iql:/docker-entrypoint-initdb.d/setup.iql:ro
      - influxdb:/var/lib/influxdb

  grafana:
    <<: *service
    image: grafana/grafana:11.6.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      CELLWARD_INFLUXDB_URL: http://influxdb:8086
      CELLWARD_INFLUXDB_USERNAME: cellward
      CELLWARD_INFLUXDB_PASSWORD: ${INFLUXDB_PASSWORD:?set it in .env}
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/cellward:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [influxdb]

volumes:
  state:
  influxdb:
  grafana:
