# The whole system on one machine. `make .env` makes the secrets; then `docker compose up --build`.
name: dynostream

x-dynostream: &dynostream
  build:
    context: .
    dockerfile: deploy/Dockerfile
  restart: unless-stopped
  cap_drop: [ALL]
  depends_on:
    provision:
      condition: service_completed_successfully

x-kafka-settings: &kafka-settings
  DYNOSTREAM_KAFKA: kafka:19092

x-influx-settings: &influx-settings
  DYNOSTREAM_INFLUX_URL: http://influxdb:8086
  DYNOSTREAM_INFLUX_TOKEN: ${INFLUX_TOKEN:?run make .env}

x-health: &health
  interval: 5s
  timeout: 10s
  retries: 24

services:
  kafka:
    image: apache/kafka:4.3.2
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    # Setting any KAFKA_* variable drops the image's defaults, so all are given.
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    healthcheck:
      <<: *health
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]

  influxdb:
    image: influxdb:2.8.0
    restart: unless-stopped
    ports: ["127.0.0.1:8086:8086"]
    volumes: ["influxdb:/var/lib/influxdb2", "influxdb-config:/etc/influxdb2"]
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUX_PASSWORD:?run make .env}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUX_TOKEN:?run make .env}
      DOCKER_INFLUXDB_INIT_ORG: dynostream
      DOCKER_INFLUXDB_INIT_BUCKET: dynostream
      INFLUXD_REPORTING_DISABLED: "true"
    healthcheck:
      <<: *health
      test: [CMD, influx, ping, --host, "http://127.0.0.1:8086"]

  grafana:
    image: grafana/grafana:12.4.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - grafana:/var/lib/grafana
      - ./deploy/grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/alerting:/etc/grafana/provisioning/alerting:ro
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run make .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      INFLUX_TOKEN: ${INFLUX_TOKEN:?run make .env}
    depends_on:
      influxdb:
        condition: service_healthy
    healthcheck:
      <<: *health
      test: [CMD, wget, --quiet, --spider, "http://127.0.0.1:3000/api/health"]

  provision:
    <<: *dynostream
    command: [provision]
    restart: "no"
    environment:
      <<: [*kafka-settings, *influx-settings]
    depends_on:
      kafka:
        condition: service_healthy
      influxdb:
        condition: service_healthy

  # docker compose up --scale worker=4
  worker:
    <<: *dynostream
    command: [process]
    volumes: ["records:/records"]
    environment:
      <<: *kafka-settings
      DYNOSTREAM_RECORDS: /records
    deploy:
      replicas: 2

  sink:
    <<: *dynostream
    command: [sink]
    environment:
      <<: [*kafka-settings, *influx-settings]

  console:
    <<: *dynostream
    command: [console, --host, "0.0.0.0"]
    ports: ["127.0.0.1:8050:8050"]
    volumes: ["records:/records:ro"]
    environment:
      <<: *kafka-settings
      DYNOSTREAM_RECORDS: /records
      DYNOSTREAM_CONSOLE_TOKEN: ${CONSOLE_TOKEN:?run make .env}

  # Simulated cells. With real ones: docker compose up --scale fleet=0
  fleet:
    <<: *dynostream
    command: [demo, --cells, "8", --speed, "1"]
    environment: *kafka-settings

volumes:
  kafka:
  influxdb:
  influxdb-config:
  grafana:
  records:
