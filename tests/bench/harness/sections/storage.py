"""Millions of keys, the longest key, and large values under overload."""
import json

from ..bench import Bench
from ..cluster import Load, Sample, Setup
from ..lightcone import LightconeCluster
from ..processes import MB, Failure, attempt, size_of_files
from ..report import Figure, Row, Table, at_least, at_most
from .endurance import COLLECTOR_RETAINS, FILES, seconds_to_recover

LOAD = Load("put", 512)
RESTARTS_MAX = 3
# Each run of puts is this many of the usual, so that it has several checkpoints in it.
SUSTAINED_RUNS = 2
BYTES_PER_KEY_MAX = 100
KEY_SIZE = len("bench/01234567")  # Of kv-bench's keys.

KEY_SIZE_WANTED = 4096
KEY_SIZE_TRIED_MAX = 64 << 10
STORES = ["raft", "abd", "abd-single", "quorum"]

LARGE_VALUE_SIZE = 1 << 20
LARGE_VALUE_KEYS = 200
SHALLOW, DEEP = Load("put", 4), Load("put", 64)


def new_cluster(bench: Bench, setup: Setup, store: str = "raft") -> LightconeCluster:
    flags = ["--retain", COLLECTOR_RETAINS]
    directory = bench.new_directory()
    return LightconeCluster(bench.tools, setup, directory, store=store, collector_flags=flags)


def mean_rate(samples: list[Sample]) -> Figure:
    """Not the median, which would leave out a run that paid for the others' checkpoints."""
    return Figure([sum(sample.throughput for sample in samples) / len(samples)])


def measure_keyspace(bench: Bench, keys: int) -> dict[str, Figure]:
    pace = bench.pace
    with new_cluster(bench, Setup(keys)) as cluster:
        cluster.fill()
        puts = [cluster.run(LOAD, SUSTAINED_RUNS * pace.seconds) for _ in range(pace.rounds)]
        state_size = max(size_of_files(data, FILES["state"][1]) for data in cluster.data)
        restarts = [seconds_to_recover(cluster) for _ in range(min(pace.rounds, RESTARTS_MAX))]
    return {
        "put": mean_rate(puts),
        "pause": Figure([max(run.longest_pause_ms for run in puts)]),
        "elections": Figure([sum(run.elections for run in puts)]),
        "anonymous": Figure([max(run.anonymous_memory for run in puts) / MB]),
        "state": Figure([state_size / MB]),
        "restart": Figure(restarts),
    }


def millions(bench: Bench, table: Table) -> None:
    few, many = bench.keys, bench.many_keys
    if many <= few:
        raise Failure("--many-keys must be above --keys")
    table.sides = (f"{many:,} keys", f"{few:,} keys")
    small, large = measure_keyspace(bench, few), measure_keyspace(bench, many)
    labels = {
        "put": f"sustained {LOAD}, a second",
        "pause": "longest pause, ms",
        "elections": "elections",
        "anonymous": "peak memory, MB",
        "state": "state files, MB",
        "restart": "kill -9 of all to the first write, s",
    }
    for key, label in labels.items():
        target = at_least(0.5) if key == "put" else None
        table.rows.append(Row(key, label, large[key], small[key], target=target))

    added = (large["anonymous"].median - small["anonymous"].median) * MB / (many - few)
    label = f"memory for each further key of {KEY_SIZE} bytes"
    target = at_most(BYTES_PER_KEY_MAX + KEY_SIZE)
    table.rows.append(Row("memory_per_key", label, Figure([added]), target=target))
    seconds = SUSTAINED_RUNS * bench.pace.seconds
    table.notes.append(
        f"3 replicas, 256-byte values; the mean of {bench.pace.rounds} x {seconds:g} s of puts, "
        "straight after every key was put. A restart includes the election, and the page cache "
        "stays warm. The trace is not audited."
    )


def holds_key(cluster: LightconeCluster, store: str, size: int) -> bool:
    key, value = "k" * size, str(size)
    cli = [*cluster.client("kv-cli"), "--store", store]
    if attempt([*cli, "put", key, value]).returncode != 0:
        return False
    done = attempt([*cli, "get", key, "--json"])
    if done.returncode != 0 or json.loads(done.stdout)["value"] != value:
        raise Failure(f"{store} took a key of {size} bytes, and did not give its value back")
    return True


def longest_key(bench: Bench, table: Table) -> None:
    with new_cluster(bench, Setup(1)) as cluster:
        cluster.fill()
        for store in STORES:
            held, refused = 0, KEY_SIZE_TRIED_MAX + 1
            while refused - held > 1:
                size = (held + refused) // 2
                held, refused = (size, refused) if holds_key(cluster, store, size) else (held, size)
            target = at_least(KEY_SIZE_WANTED)
            table.rows.append(Row(store, f"{store}, bytes", Figure([held]), target=target))
    table.notes.append("The longest key that was put and read back, found by bisection.")


def overload(bench: Bench, table: Table) -> None:
    table.sides = (f"{DEEP.in_flight} in flight", f"{SHALLOW.in_flight} in flight")
    pace = bench.variant_pace
    for store, connections in ("raft", 1), ("raft", DEEP.in_flight), ("abd", DEEP.in_flight):
        runs: dict[Load, list[Sample]] = {SHALLOW: [], DEEP: []}
        setup = Setup(LARGE_VALUE_KEYS, LARGE_VALUE_SIZE, connections=connections)
        with new_cluster(bench, setup, store) as cluster:
            cluster.fill()
            for _ in range(pace.rounds):
                for load, samples in runs.items():
                    samples.append(cluster.run(load, SUSTAINED_RUNS * pace.seconds))
        how = "one connection" if connections == 1 else "a connection each"
        key = store if connections == 1 else f"{store}_connections"
        deep, shallow = mean_rate(runs[DEEP]), mean_rate(runs[SHALLOW])
        label = f"{store}, {how}, a second"
        table.rows.append(Row(key, label, deep, shallow, target=at_least(0.9)))
        if failed := sum(run.failed for samples in runs.values() for run in samples):
            table.notes.append(f"{store}, {how}: {failed:,} puts were refused or left unanswered.")
    table.notes.append(
        f"Puts of 1 MiB that succeeded, on {LARGE_VALUE_KEYS} keys; the mean of {pace.rounds} x "
        f"{SUSTAINED_RUNS * pace.seconds:g} s at each depth, in turn. The trace is not audited."
    )
