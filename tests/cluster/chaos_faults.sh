# shellcheck shell=bash
# The faults of tests/cluster/chaos. Each takes a SEAT, 1 to 3, and undoes what it did. Clients know
# a replica by its seat, which its replacement takes over; peers know it as kvID.

# shellcheck source=compose_cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/compose_cluster.sh"

declare -a seat_id seat_container
declare -a retired=() # The containers of replaced replicas.
last_id=3
collector="" auditor="" # Their containers.
client_network=${cluster_project}_clients
work="" # The directory of the run's files.

quietly() {
  local output
  output=$("$@" 2>&1) || fail "$*: $output"
}

hold() { sleep $((1 + RANDOM % 3)).$((RANDOM % 10)); }

cut_off() { docker network disconnect "$cluster_network" "${seat_container[$1]}"; }

reconnect() {
  docker network connect --alias "kv${seat_id[$1]}" "$cluster_network" "${seat_container[$1]}"
}

expect_clean_exit() {
  local code
  code=$(timeout 120 docker wait "$1") || fail "$1 did not stop"
  ((code == 0)) || fail "$1 exited $code"
}

fault_kill() {
  quietly docker kill "${seat_container[$1]}"
  hold
  quietly docker start "${seat_container[$1]}"
}

fault_restart() {
  quietly docker kill --signal TERM "${seat_container[$1]}"
  expect_clean_exit "${seat_container[$1]}"
  quietly docker start "${seat_container[$1]}"
}

fault_kill_all() {
  quietly docker kill "${seat_container[@]}"
  quietly docker start "${seat_container[@]}"
}

fault_pause() {
  quietly docker pause "${seat_container[$1]}"
  hold
  quietly docker unpause "${seat_container[$1]}"
}

fault_partition() {
  cut_off "$1"
  hold
  reconnect "$1"
}

fault_lose_quorum() {
  cut_off "$1"
  hold
  fault_kill $(($1 % 3 + 1))
  reconnect "$1"
}

# A replica dies while the collector is away, so some of its trace is in its spool alone.
fault_collector() {
  local signals=(KILL TERM)
  quietly docker kill --signal "${signals[RANDOM % 2]}" "$collector"
  fault_kill "$1"
  quietly docker wait "$collector"
  quietly docker start "$collector"
}

# It must go on from its saved state.
fault_auditor() {
  quietly docker kill "$auditor"
  hold
  quietly docker start "$auditor"
}

change_members() { kv --timeout 30s member "$@" >/dev/null; }

remove_member() { wait_until "replica $1 is removed" change_members remove "$1"; }

# The newcomer gets the settings that Compose gave to the founders, and a new volume.
fill_seat() {
  local seat=$1 id=$((++last_id)) container
  container=$cluster_project-kv$id
  retired+=("${seat_container[seat]}")
  wait_until "replica $id is added" change_members add $id "kv$id:7400"
  quietly docker create --name "$container" --label "lightcone.test=$cluster_project" \
    --network "$cluster_network" --network-alias "kv$id" "${CLUSTER_DNS[@]}" --read-only \
    --cap-drop ALL --volume /data --env-file "$work/replica.env" "$LIGHTCONE_IMAGE" \
    kv-server --id $id --join "kv${seat_id[seat % 3 + 1]}:7400"
  docker network connect --alias "seat$seat" "$client_network" "$container"
  quietly docker start "$container"
  seat_id[seat]=$id seat_container[seat]=$container
}

is_uploading() {
  [[ $(http_get collector /metrics) == *"replica_connected{replica=\"$1\"}"* ]] &&
    auditor_says '"silent":\[\]'
}

# What a replica has not uploaded when it dies for good is a true hole, and so an alarm.
fault_replace_dead() {
  wait_until "replica ${seat_id[$1]} uploads its trace" is_uploading "${seat_id[$1]}"
  quietly docker kill "${seat_container[$1]}"
  remove_member "${seat_id[$1]}"
  fill_seat "$1"
}

fault_replace_live() {
  remove_member "${seat_id[$1]}"
  expect_clean_exit "${seat_container[$1]}"
  fill_seat "$1"
}
