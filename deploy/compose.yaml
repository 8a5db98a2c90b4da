# A trial on one machine: docker compose -f deploy/compose.yaml up --build --detach
# The broker has no login and one replica, so its port is published on loopback only.
name: stream-dedup

services:
  kafka:
    image: apache/kafka:4.4.0
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka-data:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://:19093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:19093
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      # So many workers can share the input.
      KAFKA_NUM_PARTITIONS: "6"
      # Groups and transactions ask for three brokers unless told otherwise.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 20s
      start_period: 60s
    stop_grace_period: 60s
    restart: unless-stopped

  # `run` creates its output topics, but not its input. Sending nothing does.
  input-topic:
    <<: &stream-dedup
      build: {context: .., dockerfile: deploy/Dockerfile}
      read_only: true
      tmpfs: [/tmp]
      cap_drop: [ALL]
      security_opt: ["no-new-privileges:true"]
    command: [send, /dev/null, --bootstrap-servers, "kafka:19092", --topic, documents]
    depends_on:
      kafka: {condition: service_healthy}

  stream-dedup:
    <<: *stream-dedup
    # For more workers: up --detach --scale stream-dedup=3
    command: [run, --distributed]
    environment:
      STREAM_DEDUP_BOOTSTRAP_SERVERS: kafka:19092
      STREAM_DEDUP_INPUT_TOPIC: documents
      STREAM_DEDUP_ALERTS_TOPIC: documents.alerts
      STREAM_DEDUP_MAX_DOCS: "1000000"
      STREAM_DEDUP_MIRRORS: "true"
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen('http://127.0.0.1:9464/readyz')
      interval: 10s
      timeout: 5s
      start_period: 120s
    depends_on:
      input-topic: {condition: service_completed_successfully}
    stop_grace_period: 60s
    restart: unless-stopped

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

volumes:
  kafka-data:
