"""What tracing costs, and how fast its result is audited."""
from ..bench import Bench
from ..cluster import Load, Setup, loads_at
from ..lightcone import audit
from ..processes import Failure, size_of_files
from ..report import Figure, Row, Table, at_least, at_most

THROUGHPUT_KEPT_TARGET = 0.85
STORED_BYTES_TARGET = 48
AUDIT_SPEED_TARGET = 5
AUDIT_MEMORY_TARGET = 150
PEAK_IN_FLIGHT = 512
AUDITED_RUN_LENGTHS = 2


def cost(bench: Bench, table: Table) -> None:
    """Two clusters take turns, so that a change in the machine's speed hits both alike."""
    table.sides = ("Traced", "--trace off")
    setup, pace = Setup(bench.keys), bench.pace
    sizes, operations = [], 0
    with bench.lightcone(setup) as traced, bench.lightcone(setup, tracing=False) as untraced:
        traced.fill()
        untraced.fill()
        traced.await_collector()
        for load in loads_at(1, 64, PEAK_IN_FLIGHT):
            size_before = size_of_files(traced.trace)
            pairs = [
                (traced.run(load, pace.seconds), untraced.run(load, pace.seconds))
                for _ in range(pace.rounds)
            ]
            on, off = (Figure(run.throughput for run in side) for side in zip(*pairs))
            label, target = f"{load}, a second", at_least(THROUGHPUT_KEPT_TARGET)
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


def audit_speed(bench: Bench, table: Table) -> None:
    table.sides = ("kv-audit", "The cluster")
    for action in "put", "get":
        with bench.lightcone(Setup(bench.keys)) as cluster:
            cluster.fill()
            made = cluster.run(
                Load(action, PEAK_IN_FLIGHT), AUDITED_RUN_LENGTHS * bench.pace.seconds
            )
            cluster.stop()
            audits = [audit(bench.tools, cluster.trace) for _ in range(bench.pace.rounds)]
        count = audits[0][0]["operations"]
        for report, timed in audits:
            if timed.code != 0 or report["operations"] < made.operations:
                raise Failure(f"the audit of {made.operations:,} {action}s says {timed.output}")
        table.audited += count
        speed = Figure(count / timed.seconds for _, timed in audits)
        memory = Figure(timed.peak_memory / count for _, timed in audits)
        table.rows += [
            Row(
                f"{action}_speed",
                f"{action}s, a second",
                speed,
                Figure([made.throughput]),
                target=at_least(AUDIT_SPEED_TARGET),
            ),
            Row(
                f"{action}_memory",
                f"{action}s, bytes of memory an operation",
                memory,
                target=at_most(AUDIT_MEMORY_TARGET),
            ),
        ]
    table.notes.append(
        f"Each trace holds one put of each of {bench.keys:,} keys, then "
        f"{AUDITED_RUN_LENGTHS * bench.pace.seconds:g} s at {PEAK_IN_FLIGHT} in flight. "
        "Time and peak resident memory are those of the whole process."
    )
