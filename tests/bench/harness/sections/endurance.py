"""Memory and disk over millions of writes, and restarts as the data grows."""
import signal
import time
from collections.abc import Callable

from ..bench import Bench, Section
from ..cluster import Load, Setup
from ..lightcone import LightconeCluster
from ..processes import MB, output_of, size_of_files, wait_for
from ..report import Figure, Row, Table, at_most, show

LOAD = Load("put", 512)
STAGES = 10
# The log moves by whole segments, each an eighth of what it keeps.
LEVEL_RATIOS = {"anonymous": 1.1, "log": 1.125}
DISK_LOOK_SECONDS = 0.25
KEYS_GROWTH = 10

# Far below the defaults, which a run of this length would not reach.
SPOOL_SIZE = "64MiB"
COLLECTOR_RETAINS = "256MiB"

FILES = {
    "log": ("log", "log[-.]*"),
    "state": ("state files", "state*.mdb"),
    "spool": ("trace spool", "*.trace"),
}

# Stops a process, and returns what lets it go on and waits until it has caught up.
Outage = Callable[[LightconeCluster], Callable[[], None]]


def stop_follower(cluster: LightconeCluster) -> Callable[[], None]:
    index = (cluster.leader() + 1) % len(cluster.members)
    cluster.members[index].send(signal.SIGSTOP)
    cluster.paused.add(index)

    def resume() -> None:
        committed = max(one["committed"] for one in cluster.replicas().values())
        cluster.members[index].send(signal.SIGCONT)
        cluster.paused.clear()
        wait_for(
            "the follower to catch up",
            lambda: cluster.replicas().get(index, {}).get("applied", 0) >= committed or None,
        )

    return resume


def stop_collector(cluster: LightconeCluster) -> Callable[[], None]:
    cluster.helpers[0].send(signal.SIGSTOP)

    def resume() -> None:
        cluster.helpers[0].send(signal.SIGCONT)
        cluster.await_collector()

    return resume


def run_stage(cluster: LightconeCluster, writes: int) -> dict[str, float]:
    """The highest that any replica reached, in MB, and the throughput."""
    peaks = dict.fromkeys(FILES, 0.0)
    looked_at = 0.0

    def look() -> None:
        nonlocal looked_at
        if time.monotonic() - looked_at >= DISK_LOOK_SECONDS:
            looked_at = time.monotonic()
            for key, (_, pattern) in FILES.items():
                sizes = (size_of_files(data, pattern) / MB for data in cluster.data)
                peaks[key] = max(peaks[key], *sizes)

    sample = cluster.measure(LOAD, ["--count", writes], look)
    return peaks | {
        "anonymous": sample.anonymous_memory / MB,
        "resident": sample.peak_memory / MB,
        "throughput": sample.throughput,
        "failed": sample.failed,
    }


def tabulate(table: Table, stages: list[dict[str, float]]) -> None:
    table.sides = ("Second half", "First half")
    labels = {"anonymous": "memory", "resident": "memory with mapped files"}
    labels |= {key: label for key, (label, _) in FILES.items()}
    early, late = stages[: STAGES // 2], stages[STAGES // 2 :]
    for key, label in labels.items():
        second, first = (Figure([max(stage[key] for stage in half)]) for half in (late, early))
        target = at_most(LEVEL_RATIOS[key]) if key in LEVEL_RATIOS else None
        table.rows.append(Row(key, f"peak {label}, MB", second, first, target=target))
    second, first = (Figure(stage["throughput"] for stage in half) for half in (late, early))
    table.rows.append(Row("throughput", f"{LOAD}, a second", second, first))
    for key in "anonymous", "log", "spool":
        series = ", ".join(show(stage[key]) for stage in stages)
        table.notes.append(f"Peak {labels[key]} in each tenth of the run, MB: {series}.")
    if failed := sum(stage["failed"] for stage in stages):
        table.notes.append(f"{failed:,.0f} writes were refused or left unanswered.")


def long_run(outage: Outage | None) -> Section:
    def section(bench: Bench, table: Table) -> None:
        with LightconeCluster(
            bench.tools,
            Setup(bench.keys),
            bench.new_directory(),
            server_flags=["--spool-size", SPOOL_SIZE],
            collector_flags=["--retain", COLLECTOR_RETAINS],
        ) as cluster:
            resume = outage(cluster) if outage else None
            writes = max(bench.writes // STAGES, 1)
            tabulate(table, [run_stage(cluster, writes) for _ in range(STAGES)])
            if resume is not None:
                start = time.monotonic()
                resume()
                seconds = time.monotonic() - start
                table.notes.append(f"Let go on afterwards, it caught up in {seconds:.1f} s.")
        table.notes.append(
            f"{writes * STAGES:,} writes; {cluster.setup}; --spool-size {SPOOL_SIZE}. "
            "Each figure is the highest of any replica. The trace is not kept, so not audited."
        )

    return section


all_running = long_run(None)
follower_stopped = long_run(stop_follower)
collector_stopped = long_run(stop_collector)


def seconds_to_recover(cluster: LightconeCluster) -> float:
    """From starting all replicas, after kill -9 of all, to the first acknowledged write."""
    for member in cluster.members:
        member.kill()
    start = time.monotonic()
    for member in cluster.members:
        member.start()
    output_of([*cluster.client("kv-cli"), "put", "restarted", "yes", "--timeout", "60s"])
    return time.monotonic() - start


def measure_size(bench: Bench, keys: int) -> dict[str, tuple[str, Figure]]:
    pace = bench.pace
    puts, gets, restarts = [], [], []
    with bench.lightcone(Setup(keys)) as cluster:
        cluster.fill()
        for _ in range(pace.rounds):
            gets.append(cluster.run(Load("get", LOAD.in_flight), pace.seconds))
            puts.append(cluster.run(LOAD, pace.seconds))
            restarts.append(seconds_to_recover(cluster))
        state_size = max(size_of_files(data, FILES["state"][1]) for data in cluster.data)
    anonymous = max(run.anonymous_memory for run in puts + gets)
    resident = max(run.peak_memory for run in puts + gets)
    return {
        "restart": ("kill -9 of all to the first write, s", Figure(restarts)),
        "put": (f"{LOAD}, a second", Figure(run.throughput for run in puts)),
        "get": (f"gets, {LOAD.in_flight} in flight, a second", Figure(r.throughput for r in gets)),
        "anonymous": ("peak memory, MB", Figure([anonymous / MB])),
        "resident": ("with mapped files, MB", Figure([resident / MB])),
        "state": ("state files, MB", Figure([state_size / MB])),
    }


def growth(bench: Bench, table: Table) -> None:
    few, many = bench.keys, bench.keys * KEYS_GROWTH
    table.sides = (f"{many:,} keys", f"{few:,} keys")
    small, large = measure_size(bench, few), measure_size(bench, many)
    table.rows += [Row(key, label, figure, small[key][1]) for key, (label, figure) in large.items()]
    table.notes.append(
        f"3 replicas, 256-byte values; {bench.pace}. Each kill follows a run of puts, and the "
        "restart includes the election. The page cache stays warm. The trace is not audited."
    )
