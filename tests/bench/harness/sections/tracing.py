"""What tracing costs, and how fast its result is audited."""
from pathlib import Path

from ..bench import Bench
from ..cluster import Cluster, Load, Pace, Sample, Setup, loads_at
from ..lightcone import audit
from ..processes import MB, Failure, size_of_files
from ..report import Figure, Row, Table, at_least, at_most

THROUGHPUT_KEPT_TARGETS = {"put": 0.75, "get": 0.65}
STORED_BYTES_TARGET = 48
AUDIT_SPEED_TARGET = 5
AUDIT_MEMORY_TARGET = 150
STREAMING_BYTES = 64 * 2**20
STREAMING_BYTES_A_KEY = 150
PEAK_IN_FLIGHT = 512
AUDITED_RUN_LENGTHS = 2

# The in-memory checker runs on the first two.
AUDITED_LOADS = [
    *(Load(action, PEAK_IN_FLIGHT) for action in ("put", "get", "txn", "range", "past", "lease")),
    Load("put", PEAK_IN_FLIGHT, watchers=10_000),
]


def run_and_rest(cluster: Cluster, load: Load, pace: Pace) -> Sample:
    sample = cluster.run(load, pace.seconds)
    cluster.await_rest()
    return sample


def cost(bench: Bench, table: Table) -> None:
    """Two clusters take turns, so that a change in the machine's speed hits both alike."""
    table.sides = ("Traced and followed", "--trace off")
    setup, pace = Setup(bench.keys), bench.pace
    sizes, operations = [], 0
    traced, untraced = bench.lightcone(setup, follows=True), bench.lightcone(setup, tracing=False)
    with traced, untraced:
        traced.fill()
        untraced.fill()
        traced.await_collector()
        for load in loads_at(1, 64, PEAK_IN_FLIGHT):
            size_before = size_of_files(traced.trace)
            pairs = [
                (run_and_rest(traced, load, pace), run_and_rest(untraced, load, pace))
                for _ in range(pace.rounds)
            ]
            on, off = (Figure(run.throughput for run in side) for side in zip(*pairs))
            label, target = f"{load}, a second", at_least(THROUGHPUT_KEPT_TARGETS[load.action])
            table.rows.append(Row(load.key, label, on, off, target=target))

            traced.await_collector()
            count = sum(run.operations for run, _ in pairs)
            each = Figure([(size_of_files(traced.trace) - size_before) / count])
            label, target = f"{load}, stored bytes an operation", at_most(STORED_BYTES_TARGET)
            sizes.append(Row(f"{load.key}_bytes", label, each, target=target))
            operations += count
        bench.audit(traced, table, operations)
    table.rows += sizes
    table.notes.append(f"{setup}; {pace}. Stored bytes are the growth of the collector's files.")


def time_checker(
    bench: Bench, table: Table, action: str, checker: str, trace: Path, made: Sample
) -> None:
    audits = [audit(bench.tools, "--checker", checker, trace) for _ in range(bench.pace.rounds)]
    count = audits[0][0]["operations"]
    for report, timed in audits:
        if timed.code != 0 or report["operations"] < made.operations:
            raise Failure(f"the audit of {made.operations:,} {action}s says {timed.output}")
    key, label = f"{action}_{checker}".replace(" ", "_"), f"{action}s, {checker}"
    speed = Figure(count / timed.seconds for _, timed in audits)
    cluster, target = Figure([made.throughput]), at_least(AUDIT_SPEED_TARGET)
    table.rows.append(Row(f"{key}_speed", f"{label}, a second", speed, cluster, target=target))
    if checker == "streaming":
        table.audited += count
        label, memory = f"{label}, peak MB", Figure(timed.peak_memory / MB for _, timed in audits)
        target = at_most(round((STREAMING_BYTES + STREAMING_BYTES_A_KEY * bench.keys) / MB))
    else:
        label = f"{label}, bytes of memory an operation"
        memory = Figure(timed.peak_memory / count for _, timed in audits)
        target = at_most(AUDIT_MEMORY_TARGET)
    table.rows.append(Row(f"{key}_memory", label, memory, target=target))


def audit_speed(bench: Bench, table: Table) -> None:
    table.sides = ("kv-audit", "The cluster")
    for index, load in enumerate(AUDITED_LOADS):
        with bench.lightcone(Setup(min(bench.keys, load.watchers or bench.keys))) as cluster:
            cluster.fill()
            made = cluster.run(load, AUDITED_RUN_LENGTHS * bench.pace.seconds)
            cluster.stop()
            name = "watched put" if load.watchers else load.action
            for checker in ("streaming", "in-memory") if index < 2 else ("streaming",):
                time_checker(bench, table, name, checker, cluster.trace, made)
    table.notes.append(
        f"Each trace holds one put of each of {bench.keys:,} keys, then "
        f"{AUDITED_RUN_LENGTHS * bench.pace.seconds:g} s at {PEAK_IN_FLIGHT} in flight. "
        "Time and peak resident memory are those of the whole process."
    )
