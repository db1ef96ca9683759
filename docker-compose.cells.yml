# Lets cells on other computers reach Kafka on port 9094, by TLS and with a password.
# `make cell-access HOST=NAME` makes the certificate and the password, and has `docker compose` read this file too.
services:
  kafka:
    ports: ["9094:9094"]
    environment:
      # With SSL or SASL in a listener's name, the image would demand key stores and a login file of its own.
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://:9093,CELLS://:9094
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092,CELLS://${CELLS_HOST:?run make cell-access}:9094
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT,CELLS:SASL_SSL
      # As text, because the image's user could not read a key file that only its owner may read.
      KAFKA_LISTENER_NAME_CELLS_SSL_KEYSTORE_TYPE: PEM
      KAFKA_LISTENER_NAME_CELLS_SSL_KEYSTORE_KEY: ${CELLS_TLS_KEY:?run make cell-access}
      KAFKA_LISTENER_NAME_CELLS_SSL_KEYSTORE_CERTIFICATE_CHAIN: ${CELLS_TLS_CERTIFICATE:?run make cell-access}
      # PLAIN, inside TLS, because the image cannot be given SCRAM users before its first start.
      KAFKA_LISTENER_NAME_CELLS_SASL_ENABLED_MECHANISMS: PLAIN
      KAFKA_LISTENER_NAME_CELLS_PLAIN_SASL_JAAS_CONFIG: >-
        org.apache.kafka.common.security.plain.PlainLoginModule required
        user_cell="${CELLS_PASSWORD:?run make cell-access}";
      # The other listeners, which stay on this machine, ask for no name and allow everything.
      KAFKA_AUTHORIZER_CLASS_NAME: org.apache.kafka.metadata.authorizer.StandardAuthorizer
      KAFKA_SUPER_USERS: User:ANONYMOUS

  # All that the cells' password allows.
  cell-rights:
    image: apache/kafka:4.3.2
    restart: "no"
    entrypoint: [/opt/kafka/bin/kafka-acls.sh]
    command:
      - --bootstrap-server=kafka:19092
      - --add
      - --allow-principal=User:cell
      - --operation=Write
      - --topic=dynostream.samples
    depends_on:
      kafka:
        condition: service_healthy

  # The simulated cells would take the ids of real ones.
  fleet:
    deploy:
      replicas: 0
