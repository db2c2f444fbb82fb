# shellcheck shell=bash
# Drives a private copy of the cluster in deploy/compose.yaml. Source it, call cluster_find_tools
# and cluster_up, and all that it made is removed when the shell exits.
#
# A SERVICE is kv1, kv2, kv3, collector or auditor.

cluster_root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
cluster_project=lightcone-test-$$-$RANDOM
cluster_network=${cluster_project}_default
cluster_compose_command=()
cluster_overlays=() # More -f options for Compose.
readonly CLUSTER_DNS=(--dns 127.0.0.1 --dns-opt timeout:1 --dns-opt attempts:1) # As in compose.yaml.
readonly PUBLIC_BASE_IMAGE=debian:bookworm-slim LOCAL_BASE_IMAGE=lightcone-base:bookworm

export LIGHTCONE_IMAGE=lightcone:$cluster_project
export LIGHTCONE_PORT_1=0 LIGHTCONE_PORT_2=0 LIGHTCONE_PORT_3=0 LIGHTCONE_AUDITOR_PORT=0 # Any free ones.
export LIGHTCONE_ETCD_PORT_1=0 LIGHTCONE_ETCD_PORT_2=0 LIGHTCONE_ETCD_PORT_3=0
export COMPOSE_HTTP_TIMEOUT=300

fail() {
  echo "FAILED: $*" >&2
  exit 1
}

# wait_until DESCRIPTION COMMAND...
wait_until() {
  local description=$1 deadline=$((SECONDS + 120))
  shift
  until "$@"; do
    ((SECONDS < deadline)) || fail "timed out waiting until $description"
    sleep 0.2
  done
}

has_image() { docker image inspect "$1" >/dev/null 2>&1; }

make_base_image() {
  local tree status=0
  "$cluster_root/deploy/install-packages" image
  tree=$(mktemp -d)
  chmod 755 "$tree"
  debootstrap --variant=minbase bookworm "$tree" >/dev/null &&
    rm -f "$tree"/var/cache/apt/archives/*.deb &&
    echo force-unsafe-io >"$tree/etc/dpkg/dpkg.cfg.d/no-sync" && # As in the public image.
    tar -C "$tree" -c . | docker import - "$1" >/dev/null || status=$?
  rm -rf --one-file-system "$tree"
  return "$status"
}

# Prints why and fails if this machine cannot run the cluster. COMPOSE chooses the Compose command,
# and LIGHTCONE_BASE_IMAGE the base image.
cluster_find_tools() {
  if ! docker info >/dev/null 2>&1; then
    echo "no Docker engine can be reached"
    return 1
  fi
  if [[ -n ${COMPOSE:-} ]]; then
    read -ra cluster_compose_command <<<"$COMPOSE"
  elif docker compose version >/dev/null 2>&1; then
    cluster_compose_command=(docker compose)
  else
    command -v docker-compose >/dev/null || "$cluster_root/deploy/install-packages" compose ||
      fail "Compose could not be installed"
    cluster_compose_command=(docker-compose)
  fi

  if [[ -n ${LIGHTCONE_BASE_IMAGE:-} ]]; then
    return
  elif has_image $LOCAL_BASE_IMAGE; then
    export LIGHTCONE_BASE_IMAGE=$LOCAL_BASE_IMAGE
  elif has_image $PUBLIC_BASE_IMAGE || timeout 90 docker pull $PUBLIC_BASE_IMAGE >&2; then
    export LIGHTCONE_BASE_IMAGE=$PUBLIC_BASE_IMAGE
  elif ((EUID == 0)); then
    make_base_image $LOCAL_BASE_IMAGE || fail "debootstrap could not make a base image"
    export LIGHTCONE_BASE_IMAGE=$LOCAL_BASE_IMAGE
  else
    echo "$PUBLIC_BASE_IMAGE cannot be pulled, and only root can make a base image"
    return 1
  fi
}

compose() {
  "${cluster_compose_command[@]}" -f "$cluster_root/deploy/compose.yaml" "${cluster_overlays[@]}" \
    -p "$cluster_project" "$@"
}

container_of() {
  docker ps --all --quiet --filter "label=com.docker.compose.project=$cluster_project" \
    --filter "label=com.docker.compose.service=$1" --filter label=com.docker.compose.oneoff=False
}

inspect() { docker inspect --format "$2" "$(container_of "$1")"; }
is_healthy() { [[ $(inspect "$1" '{{.State.Health.Status}}') == healthy ]]; }

# start_container NAME COMMAND... runs beside the cluster, where no fault reaches it.
start_container() {
  docker run --detach --init --name "$cluster_project-$1" --label "lightcone.test=$cluster_project" \
    --network "$cluster_network" "${CLUSTER_DNS[@]}" \
    --env KV_ENDPOINTS=kv1:7400,kv2:7400,kv3:7400 \
    "$LIGHTCONE_IMAGE" "${@:2}" >/dev/null 2> >(grep -v 'Localhost DNS' >&2)
}

cluster_down() {
  docker ps --all --quiet --filter "label=lightcone.test=$cluster_project" |
    xargs --no-run-if-empty docker rm --force --volumes >/dev/null || true
  compose down --volumes --timeout 1 >/dev/null 2>&1 || true
  # Its layers stay, for the next test.
  docker rmi --no-prune "$LIGHTCONE_IMAGE" >/dev/null 2>&1 || true
}

cluster_finish() {
  local status=$?
  if ((status != 0)); then compose logs --no-color --tail 30 >&2 || true; fi
  cluster_down
}

cluster_up() {
  local service
  trap cluster_finish EXIT
  trap 'exit 1' INT TERM HUP
  compose up --detach
  start_container client sleep 86400
  for service in collector auditor kv1 kv2 kv3; do
    wait_until "$service is healthy" is_healthy $service
  done
}

kv() { docker exec "$cluster_project-client" kv-cli "$@"; }

# http_get SERVICE PATH prints the body. The image has no HTTP client but the shell.
http_get() {
  # shellcheck disable=SC2016 # The container's shell expands these.
  docker exec "$cluster_project-client" timeout 10 bash -ec 'exec 3<>"/dev/tcp/$0/9400"
    printf "GET %s HTTP/1.0\r\n\r\n" "$1" >&3
    sed "1,/^\r$/d" <&3' "$@" 2>/dev/null
}

# auditor_says PATTERN matches it against the following auditor's verdict, left in `verdict`.
auditor_says() { verdict=$(http_get auditor /verdict) && [[ $verdict =~ $1 ]]; }

auditor_has_no_alarm() { auditor_says '"raised":\{"violations":0,"holes":0\}'; }

# kv_inside SERVICE ARGUMENT... asks that replica alone, even if it is cut off.
kv_inside() { docker exec "$(container_of "$1")" kv-cli --endpoints 127.0.0.1:7400 "${@:2}"; }

# Prints the leader's SERVICE, or fails.
cluster_leader() {
  kv --json status 2>/dev/null | sed -nE 's/^\{"leader":([0-9]+).*/kv\1/p' | grep .
}

cluster_is_whole() {
  local status
  status=$(kv --json status 2>/dev/null) &&
    [[ $status == '{"leader":'[0-9]* && $(grep -o '"role":"follower"' <<<"$status" | wc -l) == 2 ]]
}

cluster_cut() { docker network disconnect "$cluster_network" "$(container_of "$1")"; }
cluster_join() { docker network connect --alias "$1" "$cluster_network" "$(container_of "$1")"; }
cluster_kill() { docker kill "$(container_of "$1")" >/dev/null; }
cluster_start() { docker start "$(container_of "$1")" >/dev/null; }

# load_start NAME KV_BENCH_ARGUMENT... Give it a --duration, in case nobody stops it.
load_start() { start_container "load-$1" kv-bench --quiet "${@:2}"; }

# Prints the load's report and returns kv-bench's exit code.
load_stop() {
  local container=$cluster_project-load-$1 code
  docker stop --time 60 "$container" >/dev/null
  docker logs "$container"
  code=$(docker inspect --format '{{.State.ExitCode}}' "$container")
  docker rm "$container" >/dev/null
  return "$code"
}

# Works whether or not the cluster is running.
cluster_audit() { compose run --rm --no-deps -T collector kv-audit "$@" /traces; }
