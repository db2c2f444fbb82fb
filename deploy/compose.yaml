# Three replicas, a collector and an auditor on one machine. See docs/getting-started/deploy.md.
#
#   docker-compose up -d
#   docker-compose exec kv1 kv-cli put greeting hello
#   docker-compose exec collector kv-audit /traces
#
# The auditor's page is at http://127.0.0.1:9410/.

x-daemon: &daemon
  image: ${LIGHTCONE_IMAGE:-lightcone:local}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Only Docker's own names resolve. A stopped replica's name is not looked up outside.
  dns: 127.0.0.1
  # Such a lookup gets no answer, and would keep a replica that is back waiting for ten seconds.
  dns_opt: ["timeout:1", "attempts:1"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-health: &health
  interval: 5s
  timeout: 5s
  retries: 3
  start_period: 10s

x-replica: &replica
  <<: *daemon
  # This also stops the replicas first, so the collector gets their last events.
  depends_on: [collector]
  environment:
    KV_CLUSTER: 1=kv1:7400,2=kv2:7400,3=kv3:7400
    KV_LISTEN: 0.0.0.0:7400
    # The network is Compose's own. compose.tls.yaml adds TLS and tokens.
    KV_INSECURE: "true"
    KV_ETCD_LISTEN: 0.0.0.0:2379
    KV_RESP_LISTEN: 0.0.0.0:6379
    KV_HTTP_LISTEN: 0.0.0.0:9400
    KV_DATA_DIR: /data
    KV_COLLECTOR: collector:7500
    KV_ENDPOINTS: kv1:7400,kv2:7400,kv3:7400
  healthcheck:
    <<: *health
    test: [CMD, kv-cli, --endpoints, "127.0.0.1:7400", --timeout, 2s, status]

services:
  collector:
    <<: *daemon
    # This builds the image that all the services run.
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args:
        BASE_IMAGE: ${LIGHTCONE_BASE_IMAGE:-debian:bookworm-slim}
    command: [kv-collector, --listen, "0.0.0.0:7500", --dir, /traces]
    environment:
      KV_INSECURE: "true"
      KV_HTTP_LISTEN: 0.0.0.0:9400
      KV_RETAIN: ${LIGHTCONE_RETAIN:-}
    volumes: ["traces:/traces"]
    healthcheck:
      <<: *health
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/7500"]

  auditor:
    <<: *daemon
    depends_on: [collector]
    command: [kv-audit, --follow, /traces]
    environment:
      KV_INSECURE: "true"
      KV_HTTP_LISTEN: 0.0.0.0:9400
      KV_STATE: /audit/state
      KV_PRUNE: ${LIGHTCONE_PRUNE:-}
    volumes: ["traces:/traces", "audit:/audit"]
    ports: ["127.0.0.1:${LIGHTCONE_AUDITOR_PORT:-9410}:9400"]
    healthcheck:
      <<: *health
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/9400"]

  kv1:
    <<: *replica
    command: [kv-server, --id, "1"]
    volumes: ["kv1:/data"]
    ports:
      - "127.0.0.1:${LIGHTCONE_PORT_1:-7400}:7400"
      - "127.0.0.1:${LIGHTCONE_ETCD_PORT_1:-2379}:2379"

  kv2:
    <<: *replica
    command: [kv-server, --id, "2"]
    volumes: ["kv2:/data"]
    ports:
      - "127.0.0.1:${LIGHTCONE_PORT_2:-7401}:7400"
      - "127.0.0.1:${LIGHTCONE_ETCD_PORT_2:-2380}:2379"

  kv3:
    <<: *replica
    command: [kv-server, --id, "3"]
    volumes: ["kv3:/data"]
    ports:
      - "127.0.0.1:${LIGHTCONE_PORT_3:-7402}:7400"
      - "127.0.0.1:${LIGHTCONE_ETCD_PORT_3:-2381}:2379"

volumes:
  kv1:
  kv2:
  kv3:
  traces:
  audit:
