"""Many watchers, and many leases that expire at once."""
from ..bench import Bench
from ..cluster import Load, Setup
from ..processes import Command, Json, generate
from ..report import Figure, Row, Table, at_most

WATCHERS = 10_000
LEASES = 100_000
LEASE_SECONDS = 10
LOAD = Load("put", 64)


def run_beside(bench: Bench, table: Table, flags: Command, seconds: float) -> Json:
    """Puts beside the crowd. Adds the rows that both crowds have, and audits the run."""
    with bench.lightcone(Setup(WATCHERS)) as cluster:
        cluster.fill()
        elections = cluster.count_elections()
        extent = ["--duration", f"{round(seconds * 1000)}ms"]
        command = [*cluster.generator(), *cluster.workload(LOAD), *extent, *flags]
        report = generate(command, lambda _: None)
        elections = cluster.count_elections() - elections
        table.rows += [
            Row("put", f"{LOAD}, a second", Figure([report["throughput"]])),
            Row("pause", "their longest pause, ms", Figure([report["longest_pause_ms"]])),
            Row("elections", "elections", Figure([elections]), target=at_most(0)),
        ]
        bench.audit(cluster, table, report["operations"])
    return report


def watchers(bench: Bench, table: Table) -> None:
    report = run_beside(bench, table, ["--watchers", WATCHERS], bench.pace.seconds)
    crowd = report["watchers"]
    table.rows += [
        Row("events", "events a second", Figure([crowd["events"] / report["seconds"]])),
        Row("begin", "to begin all the watches, ms", Figure([crowd["begin_ms"]])),
        Row("end", "for all to catch up afterwards, ms", Figure([crowd["end_ms"]])),
    ]
    table.notes.append(f"{WATCHERS:,} watchers on one connection, each on one of the keys put.")


def leases(bench: Bench, table: Table) -> None:
    flags: Command = ["--leases", LEASES, "--lease-time", f"{LEASE_SECONDS}s"]
    crowd = run_beside(bench, table, flags, LEASE_SECONDS + 1)["leases"]
    table.rows += [
        Row("begin", "to grant them and attach a key to each, ms", Figure([crowd["begin_ms"]])),
        Row("end", "from their deadline to the last delete, ms", Figure([crowd["end_ms"]])),
    ]
    table.notes.append(f"{LEASES:,} leases with one deadline, which falls while the puts run.")
