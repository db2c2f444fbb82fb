"""What else etcd is used for, through its API: Kubernetes, watches, ranges, and a large store."""
from ..bench import Bench, Section
from ..cluster import Cluster, Load, Pace, Setup
from ..contest import compete
from ..processes import MB
from ..report import Figure, Row, Table, at_least, at_most

SHAPE_KEYS = 10_000
MILLION = 10**6
SUSTAINED_PACE = Pace(seconds=40, rounds=3)
COMPACTION_SECONDS = 10
VERSIONS = 3


def shape(load: Load, value_size: int, target: float) -> Section:
    def section(bench: Bench, table: Table) -> None:
        setup = Setup(min(bench.keys, SHAPE_KEYS), value_size)
        ours = [bench.lightcone(setup, etcd_api=True)]
        [contest] = compete(bench, table, ours, [load], bench.pace)
        table.rows += [contest.speed(load, at_least(target)), contest.latency(load, at_most(1))]
        table.notes += [f"{setup}; {bench.pace}.", *contest.notes()]

    return section


kubernetes = shape(Load("update", 64, watchers=3), 2048, target=5)
events = shape(Load("event", 64, watchers=1000), 256, target=3)
ranges = shape(Load("range", 4), 256, target=3)


def sustained(bench: Bench, table: Table) -> None:
    setup = Setup(min(bench.many_keys, MILLION))
    load = Load("put", 512, compaction_seconds=COMPACTION_SECONDS)
    ours = [bench.lightcone(setup, etcd_api=True)]
    [contest] = compete(bench, table, ours, [load], SUSTAINED_PACE)
    table.rows += [
        contest.speed(load, at_least(10)),
        contest.latency(load, at_most(1)),
        contest.peak("anonymous", "peak memory, MB", lambda run: run.anonymous_memory / MB),
    ]
    table.notes += [
        f"{setup}; {SUSTAINED_PACE}. History older than {COMPACTION_SECONDS} s is compacted.",
        *contest.notes(),
    ]


def size_after_versions(cluster: Cluster) -> float:
    with cluster:
        for _ in range(VERSIONS):
            cluster.fill()
        cluster.stop_members()
        return max(cluster.stored_sizes()) / MB


def disk(bench: Bench, table: Table) -> None:
    setup = Setup(bench.keys)
    keep_history = ["--history-size", "4GiB"]
    ours = size_after_versions(bench.lightcone(setup, etcd_api=True, server_flags=keep_history))
    sizes = {etcd.name: size_after_versions(bench.etcd(etcd, setup)) for etcd in bench.tools.etcds}
    best = min(sizes, key=lambda name: sizes[name])
    label = "a replica's files, MB"
    table.rows.append(Row("disk", label, Figure([ours]), Figure([sizes[best]]), best, at_most(1)))
    table.notes.append(
        f"{setup}. Each key is put {VERSIONS} times, with no compaction, and the replicas are "
        "stopped. It counts the blocks of the state and the log, and not the trace."
    )
