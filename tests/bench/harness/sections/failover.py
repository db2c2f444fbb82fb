"""The pause in writes after kill -9 of the leader."""
import signal
import subprocess
import time

from ..bench import Bench
from ..cluster import Cluster, Load, Setup
from ..processes import Failure, Json, generate, say
from ..report import Figure, Row, Table, at_most
from ..tools import Etcd

LOAD = Load("put", 8)
STEADY_SECONDS = 0.5  # Of load before the kill, and again after the election.
DURATION_MAX = "90s"

# A pause this short cannot have waited for any of the client's or the replicas' timeouts.
NO_PAUSE_MS = 100


def kill_leader_under_load(cluster: Cluster) -> Json:
    """The load runs on until a new leader has been in place for a while."""
    leader = cluster.members[cluster.leader()]

    def strike(generator: subprocess.Popen[bytes]) -> None:
        if leader.process is not None:
            time.sleep(STEADY_SECONDS)
            leader.kill()
            cluster.leader()
            time.sleep(STEADY_SECONDS)
            generator.send_signal(signal.SIGINT)

    command = [*cluster.generator(through_failover=True), *cluster.workload(LOAD)]
    report = generate([*command, "--duration", DURATION_MAX], strike)
    if leader.process is not None:
        raise Failure(f"the load on {cluster.name} ended before the kill")
    say(f"  {cluster.name}: a pause of {report['longest_pause_ms']:.0f} ms")
    return report


def our_pauses(bench: Bench, table: Table, store: str) -> Figure:
    pauses = []
    for _ in range(bench.pace.rounds):
        with bench.lightcone(Setup(bench.keys), store) as cluster:
            report = kill_leader_under_load(cluster)
            bench.audit(cluster, table, report["operations"])
        pauses.append(report["longest_pause_ms"])
    return Figure(pauses)


def etcd_pauses(bench: Bench, etcd: Etcd) -> Figure:
    conditions = (etcd.name, "failover", bench.pace.rounds)
    reports = bench.peers.find(*conditions)
    if reports is None:
        reports = []
        for _ in range(bench.pace.rounds):
            with bench.etcd(etcd, Setup(bench.keys)) as cluster:
                reports.append(kill_leader_under_load(cluster))
        bench.peers.keep(reports, *conditions)
    return Figure(report["longest_pause_ms"] for report in reports)


def pause(bench: Bench, table: Table) -> None:
    peers = {etcd.name: etcd_pauses(bench, etcd) for etcd in bench.tools.etcds}
    best = min(peers, key=lambda name: peers[name].median)
    raft, abd = (our_pauses(bench, table, store) for store in ("raft", "abd"))
    table.rows += [
        Row("raft", "Raft, longest pause in ms", raft, peers[best], best, at_most(1 / 3)),
        Row("abd", "ABD, longest pause in ms", abd, target=at_most(NO_PAUSE_MS)),
    ]
    table.notes.append(
        f"The longest time in which no put finished, with {LOAD.in_flight} in flight, in each of "
        f"{bench.pace.rounds} new clusters. Our client is connected to the replica that is killed; "
        "etcd's is connected to one that survives."
    )
