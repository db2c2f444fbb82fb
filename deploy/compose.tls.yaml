# TLS and tokens for compose.yaml. docs/operating/security.md has more.
#
#   ./make-certs --compose
#   docker-compose -f compose.yaml -f compose.tls.yaml up -d
#   docker-compose exec kv1 kv-cli put greeting hello
#
# Each container gets its own key only, and none gets the authority's.

x-environment: &environment
  KV_INSECURE: "false"
  KV_TLS_CA: /run/secrets/ca.crt
  KV_TLS_CERT: /run/secrets/own.crt
  KV_TLS_KEY: /run/secrets/own.key
  # For kv-cli. The daemon's own flag wins over it.
  KV_TOKEN_FILE: /run/secrets/admin.token

services:
  collector:
    command: [kv-collector, --listen, "0.0.0.0:7500", --dir, /traces, --token-file, /run/secrets/tokens]
    environment: *environment
    secrets:
      - ca.crt
      - tokens
      - {source: collector.crt, target: own.crt}
      - {source: collector.key, target: own.key}

  auditor:
    command: [kv-audit, --follow, /traces, --token-file, /run/secrets/tokens]
    environment: *environment
    secrets:
      - ca.crt
      - tokens
      - {source: auditor.crt, target: own.crt}
      - {source: auditor.key, target: own.key}

  kv1:
    command: [kv-server, --id, "1", --token-file, /run/secrets/tokens]
    environment: *environment
    secrets:
      - ca.crt
      - tokens
      - admin.token
      - {source: replica-1.crt, target: own.crt}
      - {source: replica-1.key, target: own.key}

  kv2:
    command: [kv-server, --id, "2", --token-file, /run/secrets/tokens]
    environment: *environment
    secrets:
      - ca.crt
      - tokens
      - admin.token
      - {source: replica-2.crt, target: own.crt}
      - {source: replica-2.key, target: own.key}

  kv3:
    command: [kv-server, --id, "3", --token-file, /run/secrets/tokens]
    environment: *environment
    secrets:
      - ca.crt
      - tokens
      - admin.token
      - {source: replica-3.crt, target: own.crt}
      - {source: replica-3.key, target: own.key}

secrets:
  ca.crt: {file: "${LIGHTCONE_CERTS:-./certs}/ca.crt"}
  tokens: {file: "${LIGHTCONE_CERTS:-./certs}/tokens"}
  admin.token: {file: "${LIGHTCONE_CERTS:-./certs}/admin.token"}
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
