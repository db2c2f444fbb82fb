# What tests/cluster/chaos adds to deploy/compose.yaml.

x-replica: &replica
  # The script does the watching, and must see a crash.
  restart: "no"
  healthcheck: {interval: 24h}
  # Small, so that snapshots and purges happen in the midst of the faults.
  environment: {KV_LOG_SIZE: 64KiB, KV_PURGE_INTERVAL: 10s}

services:
  collector:
    restart: "no"
    healthcheck: {interval: 24h}
  auditor:
    restart: "no"
    healthcheck: {interval: 24h}
  kv1:
    <<: *replica
    networks: {default: {}, clients: {aliases: [seat1]}}
  kv2:
    <<: *replica
    networks: {default: {}, clients: {aliases: [seat2]}}
  kv3:
    <<: *replica
    networks: {default: {}, clients: {aliases: [seat3]}}

networks:
  # Clients have their own, so they still reach a replica that is cut off from its peers.
  clients: {internal: true}
