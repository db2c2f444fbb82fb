# Three replicas on three nodes of a Docker swarm, a collector and an auditor.
# See docs/operating/swarm.md.
#
# Each replica is a service of its own and is tied to a node, since its id, its key and its volume
# belong together. Change the image with swarm-update: `docker stack deploy` would restart all three
# at once.
version: "3.8"

x-daemon: &daemon
  image: ${LIGHTCONE_IMAGE:?name an image that every node has or can pull}
  networks: [cluster]
  read_only: true
  cap_drop: [ALL]
  # Only the swarm's own names resolve. A stopped replica's name is not looked up outside.
  dns: 127.0.0.1
  stop_grace_period: 30s
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-deploy: &deploy
  # A name leads straight to its one task, with no load balancer to drop idle connections.
  endpoint_mode: dnsrr
  restart_policy: {condition: any, delay: 2s}
  # The old task must release the data directory first.
  update_config: {order: stop-first, failure_action: pause, monitor: 5s}
  rollback_config: {order: stop-first}

x-environment: &environment
  # A lookup of a stopped replica gets no answer, and would hold up the next for ten seconds.
  RES_OPTIONS: timeout:1 attempts:1
  KV_TLS_CA: /run/secrets/ca.crt
  KV_TLS_CERT: /run/secrets/own.crt
  KV_TLS_KEY: /run/secrets/own.key
  KV_TOKEN_FILE: /run/secrets/tokens

x-replica: &replica
  <<: *daemon
  environment:
    <<: *environment
    KV_CLUSTER: 1=kv1:7400,2=kv2:7400,3=kv3:7400
    KV_LISTEN: 0.0.0.0:7400
    KV_DATA_DIR: /data
    KV_COLLECTOR: collector:7500

x-private: &private {uid: "7400", gid: "7400", mode: 0400}

services:
  collector:
    <<: *daemon
    command: [kv-collector, --listen, "0.0.0.0:7500", --dir, /traces]
    environment: *environment
    volumes: ["traces:/traces"]
    secrets:
      - ca.crt
      - {source: collector.crt, target: own.crt}
      - {<<: *private, source: collector.key, target: own.key}
      - {<<: *private, source: tokens}
    deploy:
      <<: *deploy
      placement: {constraints: ["node.hostname == ${LIGHTCONE_COLLECTOR_NODE:?name a node}"]}

  # Beside the collector, whose volume it reads.
  auditor:
    <<: *daemon
    command: [kv-audit, --follow, /traces]
    environment:
      <<: *environment
      KV_HTTP_LISTEN: 0.0.0.0:9400
      KV_STATE: /audit/state
      KV_PRUNE: ${LIGHTCONE_PRUNE:-}
    volumes: ["traces:/traces", "audit:/audit"]
    ports: [{target: 9400, published: "${LIGHTCONE_AUDITOR_PORT:-9410}", mode: host}]
    secrets:
      - ca.crt
      - {source: auditor.crt, target: own.crt}
      - {<<: *private, source: auditor.key, target: own.key}
      - {<<: *private, source: tokens}
    healthcheck:
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/9400"]
      interval: 5s
    deploy:
      <<: *deploy
      placement: {constraints: ["node.hostname == ${LIGHTCONE_COLLECTOR_NODE:?name a node}"]}

  kv1:
    <<: *replica
    command: [kv-server, --id, "1"]
    volumes: ["kv1:/data"]
    secrets:
      - ca.crt
      - {source: replica-1.crt, target: own.crt}
      - {<<: *private, source: replica-1.key, target: own.key}
      - {<<: *private, source: tokens}
    deploy:
      <<: *deploy
      placement: {constraints: ["node.hostname == ${LIGHTCONE_NODE_1:?name a node}"]}

  kv2:
    <<: *replica
    command: [kv-server, --id, "2"]
    volumes: ["kv2:/data"]
    secrets:
      - ca.crt
      - {source: replica-2.crt, target: own.crt}
      - {<<: *private, source: replica-2.key, target: own.key}
      - {<<: *private, source: tokens}
    deploy:
      <<: *deploy
      placement: {constraints: ["node.hostname == ${LIGHTCONE_NODE_2:?name a node}"]}

  kv3:
    <<: *replica
    command: [kv-server, --id, "3"]
    volumes: ["kv3:/data"]
    secrets:
      - ca.crt
      - {source: replica-3.crt, target: own.crt}
      - {<<: *private, source: replica-3.key, target: own.key}
      - {<<: *private, source: tokens}
    deploy:
      <<: *deploy
      placement: {constraints: ["node.hostname == ${LIGHTCONE_NODE_3:?name a node}"]}

networks:
  # Applications attach to it. Only the auditor's page is published.
  cluster: {driver: overlay, attachable: true}

volumes:
  kv1:
  kv2:
  kv3:
  traces:
  audit:

secrets:
  ca.crt: {file: "${LIGHTCONE_CERTS:-./certs}/ca.crt"}
  tokens: {file: "${LIGHTCONE_CERTS:-./certs}/tokens"}
  collector.crt: {file: "${LIGHTCONE_CERTS:-./certs}/collector.crt"}
  collector.key: {file: "${LIGHTCONE_CERTS:-./certs}/collector.key"}
  auditor.crt: {file: "${LIGHTCONE_CERTS:-./certs}/auditor.crt"}
  auditor.key: {file: "${LIGHTCONE_CERTS:-./certs}/auditor.key"}
  replica-1.crt: {file: "${LIGHTCONE_CERTS:-./certs}/replica-1.crt"}
  replica-1.key: {file: "${LIGHTCONE_CERTS:-./certs}/replica-1.key"}
  replica-2.crt: {file: "${LIGHTCONE_CERTS:-./certs}/replica-2.crt"}
  replica-2.key: {file: "${LIGHTCONE_CERTS:-./certs}/replica-2.key"}
  replica-3.crt: {file: "${LIGHTCONE_CERTS:-./certs}/replica-3.crt"}
  replica-3.key: {file: "${LIGHTCONE_CERTS:-./certs}/replica-3.key"}
