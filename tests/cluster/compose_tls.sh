# shellcheck shell=bash
# Source it after compose_cluster.sh.

# Restarts the cluster, on its volumes, with deploy/compose.tls.yaml.
# shellcheck disable=SC2154
check_tls_overlay() {
  local service status=0
  LIGHTCONE_CERTS=$(mktemp -d)
  export LIGHTCONE_CERTS
  trap 'cluster_finish; rm -rf "$LIGHTCONE_CERTS"' EXIT
  "$cluster_root/deploy/make-certs" --compose "$LIGHTCONE_CERTS" >/dev/null
  "${cluster_compose_command[@]}" -f "$cluster_root/deploy/compose.yaml" \
    -f "$cluster_root/deploy/compose.tls.yaml" -p "$cluster_project" up --detach
  for service in collector auditor kv1 kv2 kv3; do
    wait_until "$service is healthy with TLS" is_healthy $service
  done

  [[ $(compose exec -T kv1 kv-cli --timeout 60s put secured yes) == OK ]] ||
    fail "kv-cli does not work inside a replica's container with TLS"
  kv --timeout 2s get secured 2>/dev/null || status=$?
  ((status == 3)) || fail "a client with no credentials exited $status"
  if auditor_says '"r3"'; then fail "the auditor gives its verdict without TLS"; fi
  wait_until "the collector has heard from all three over TLS" collector_has_three
}

collector_has_three() {
  [[ $(docker logs "$(container_of collector)" 2>&1 | grep -o 'replica . connected' | sort -u | wc -l) == 3 ]]
}
