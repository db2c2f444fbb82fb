"""Throughput, latency and memory beside etcd."""
import statistics
from collections.abc import Callable
from dataclasses import asdict, dataclass

from ..bench import Bench, Section
from ..cluster import Cluster, Load, Pace, Sample, Setup, loads_at
from ..processes import MB
from ..report import Figure, Row, Table, Target, at_least, at_most
from ..tools import Etcd

Samples = dict[Load, list[Sample]]

RAFT_TARGETS = {1: 2.5, 64: 8, 512: 10}
ABD_TARGET = 5
WARM_UP_SHARE = 0.25  # Of the length of a run.
VARIANT_KEYS_MAX = 10_000
LARGE_VALUE_KEYS_MAX = 500


def exercise(cluster: Cluster, loads: list[Load], pace: Pace) -> Samples:
    """Gets follow a restart, because etcd serves them far more slowly straight after a load."""
    samples: Samples = {load: [] for load in loads}
    cluster.fill()
    for action in "put", "get":
        chosen = [load for load in loads if load.action == action]
        if chosen and action == "get":
            cluster.restart()
            cluster.run(chosen[-1], pace.seconds * WARM_UP_SHARE)
        for load in chosen * pace.rounds:
            samples[load].append(cluster.run(load, pace.seconds))
    return samples


def flatten(samples: Samples) -> list[Sample]:
    return [sample for series in samples.values() for sample in series]


def measure_etcd(bench: Bench, etcd: Etcd, setup: Setup, loads: list[Load], pace: Pace) -> Samples:
    known = {load: bench.peers.find(etcd.name, setup, load, pace) for load in loads}
    samples = {load: [Sample(**one) for one in found] for load, found in known.items() if found}
    if missing := [load for load in loads if load not in samples]:
        with bench.etcd(etcd, setup) as cluster:
            samples |= exercise(cluster, missing, pace)
        for load in missing:
            bench.peers.keep(list(map(asdict, samples[load])), etcd.name, setup, load, pace)
    return samples


@dataclass
class Contest:
    ours: Samples
    peers: dict[str, Samples]

    def row(
        self,
        key: str,
        label: str,
        figure: Callable[[Samples], Figure],
        target: Target | None = None,
        more_is_better: bool = False,
    ) -> Row:
        """Against whichever etcd is better by this very figure."""
        figures = {name: figure(samples) for name, samples in self.peers.items()}
        best = (max if more_is_better else min)(figures, key=lambda name: figures[name].median)
        return Row(key, label, figure(self.ours), figures[best], best, target)

    def speed(self, load: Load, target: Target | None) -> Row:
        def figure(samples: Samples) -> Figure:
            return Figure(sample.throughput for sample in samples[load])

        return self.row(load.key, f"{load}, a second", figure, target, more_is_better=True)

    def latency(self, load: Load, target: Target | None) -> Row:
        def figure(samples: Samples) -> Figure:
            return Figure(sample.p99_ms for sample in samples[load])

        return self.row(f"{load.key}_p99", f"{load}, p99 in ms", figure, target)

    def peak(self, key: str, label: str, value: Callable[[Sample], float]) -> Row:
        return self.row(key, label, lambda runs: Figure([max(map(value, flatten(runs)))]), None)


def compete(
    bench: Bench, table: Table, setup: Setup, loads: list[Load], pace: Pace, store: str = "raft"
) -> Contest:
    etcds = bench.tools.etcds
    with bench.lightcone(setup, store) as cluster:
        ours = exercise(cluster, loads, pace)
        bench.audit(cluster, table, sum(sample.operations for sample in flatten(ours)))
    peers = {etcd.name: measure_etcd(bench, etcd, setup, loads, pace) for etcd in etcds}
    for name, samples in {"Lightcone": ours, **peers}.items():
        if failed := sum(sample.failed for sample in flatten(samples)):
            table.notes.append(f"{name} failed {failed:,} operations, which are not counted.")
    return Contest(ours, peers)


def raft(bench: Bench, table: Table) -> None:
    setup, loads = Setup(bench.keys), loads_at(*RAFT_TARGETS)
    contest = compete(bench, table, setup, loads, bench.pace)
    table.rows += [contest.speed(load, at_least(RAFT_TARGETS[load.in_flight])) for load in loads]
    table.rows += [contest.latency(load, at_most(1)) for load in loads]
    elections = Figure([sum(sample.elections for sample in flatten(contest.ours))])
    table.rows += [
        contest.peak("anonymous", "peak memory, MB", lambda run: run.anonymous_memory / MB),
        contest.peak("memory", "with mapped files, MB", lambda run: run.peak_memory / MB),
        Row("elections", "elections under load", elections, target=at_most(0)),
    ]
    table.notes.append(f"{setup}; {bench.pace}.")
    for name, samples in {"Lightcone": contest.ours, **contest.peers}.items():
        speeds = [statistics.fmean(run.throughput for run in samples[load]) for load in loads]
        listed = ", ".join(f"{load.key} {speed:,.0f}" for load, speed in zip(loads, speeds))
        busiest = max(run.generator_cpu for run in flatten(samples))
        table.notes.append(
            f"{name}, means: {listed}. Its generator took up to {busiest:.0%} of a core."
        )


def abd(bench: Bench, table: Table) -> None:
    setup, loads = Setup(bench.keys), loads_at(64)
    contest = compete(bench, table, setup, loads, bench.pace, store="abd")
    table.rows += [contest.speed(load, at_least(ABD_TARGET)) for load in loads]
    table.rows += [contest.latency(load, None) for load in loads]
    table.notes.append(f"{setup}; {bench.pace}.")


def variant(depth: int, keys_max: int, setup_with: Callable[[int], Setup]) -> Section:
    def section(bench: Bench, table: Table) -> None:
        setup, loads = setup_with(min(bench.keys, keys_max)), loads_at(depth)
        contest = compete(bench, table, setup, loads, bench.variant_pace)
        table.rows += [contest.speed(load, None) for load in loads]
        table.rows += [contest.latency(load, None) for load in loads]
        table.notes.append(f"{setup}; {bench.variant_pace}.")

    return section


five_replicas = variant(64, VARIANT_KEYS_MAX, lambda keys: Setup(keys, members=5))
many_connections = variant(512, VARIANT_KEYS_MAX, lambda keys: Setup(keys, connections=512))
large_values = variant(16, LARGE_VALUE_KEYS_MAX, lambda keys: Setup(keys, value_size=64 << 10))
tls = variant(64, VARIANT_KEYS_MAX, lambda keys: Setup(keys, tls=True))
