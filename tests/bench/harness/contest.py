"""Clusters that take turns at the same loads, so that a drift in the machine's speed cancels."""
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass

from .bench import Bench
from .cluster import Cluster, Load, Pace, Sample, Setup
from .lightcone import LightconeCluster
from .report import Figure, Row, Table, Target

Samples = dict[Load, list[Sample]]

WARM_UP_SHARE = 0.25  # Of the length of a run.


def flatten(samples: Samples) -> list[Sample]:
    return [sample for series in samples.values() for sample in series]


def take_turns(clusters: Sequence[Cluster], loads: list[Load], pace: Pace) -> dict[str, Samples]:
    """Reads follow a restart, because etcd serves them far more slowly straight after a load."""
    samples: dict[str, Samples] = {one.name: {load: [] for load in loads} for one in clusters}
    for cluster in clusters:
        cluster.fill()
    for reads in False, True:
        chosen = [load for load in loads if load.reads == reads]
        for cluster in clusters if chosen and reads else []:
            cluster.restart()
            cluster.run(chosen[-1], pace.seconds * WARM_UP_SHARE)
        for load in chosen * pace.rounds:
            for cluster in clusters:
                samples[cluster.name][load].append(cluster.run(load, pace.seconds))
                cluster.await_rest()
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

    def peak(
        self, key: str, label: str, value: Callable[[Sample], float], target: Target | None = None
    ) -> Row:
        return self.row(key, label, lambda runs: Figure([max(map(value, flatten(runs)))]), target)

    def notes(self) -> list[str]:
        notes = []
        for name, samples in {"Lightcone": self.ours, **self.peers}.items():
            runs = flatten(samples)
            note = f"{name}: its generator took up to "
            note += f"{max(run.generator_cpu for run in runs):.0%} of a core."
            if failed := sum(run.failed for run in runs):
                note += f" {failed:,} operations failed, and are not counted."
            notes.append(note)
        return notes


def compete(
    bench: Bench, table: Table, ours: Sequence[LightconeCluster], loads: list[Load], pace: Pace
) -> list[Contest]:
    """One contest for each of our clusters, which are not started yet. Each is audited."""
    setup: Setup = ours[0].setup
    peers: dict[str, Samples] = {}
    for etcd in bench.tools.etcds:
        known = [bench.peers.find(etcd.name, setup, load, pace) for load in loads]
        if all(known):
            series = ([Sample(**sample) for sample in found or []] for found in known)
            peers[etcd.name] = dict(zip(loads, series))
    rivals = [bench.etcd(etcd, setup) for etcd in bench.tools.etcds if etcd.name not in peers]
    with ExitStack() as running:
        clusters = [running.enter_context(cluster) for cluster in [*ours, *rivals]]
        samples = take_turns(clusters, loads, pace)
        for rival in rivals:
            peers[rival.name] = samples[rival.name]
            for load in loads:
                runs = list(map(asdict, samples[rival.name][load]))
                bench.peers.keep(runs, rival.name, setup, load, pace)
        for cluster in ours:
            runs_of = samples[cluster.name].items()
            count = sum(run.operations // load.fan_out for load, runs in runs_of for run in runs)
            bench.audit(cluster, table, count)
    return [Contest(samples[cluster.name], peers) for cluster in ours]
