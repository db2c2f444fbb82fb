"""A rolling upgrade under load, as docs/operating/operations.md describes it.

The load is the release's chaos-load on the release's library: twelve clients, at most 300
operations a second, which judge by values alone and keep a ledger of what was acknowledged."""

import json
import os
import re
from pathlib import Path
from typing import Any

from cases import case, expect, require
from programs import compile_against, finish, library_of, run, start, wait_for
from releases import Build
from replicas import STORES, Cluster, audit

# A replica that misses the filler is beyond the log's reach, and needs a snapshot.
LOG_SIZE = "64KiB"
FILLER = ["--mix", "put", "--keys", 64, "--value-size", "16KiB", "--count", 128, "--in-flight", 4]
FILLS_MAX = 10
OPERATIONS_PER_STEP = 20
LONG_KEY = "k" * 4096
NEW_COMMANDS = [
    ["put", LONG_KEY, "v"],
    ["put", "k", "v", "--ttl", "1h"],
    ["get", "k", "--prefix"],
    ["del", "k", "--if-value", "v"],
    ["compact", "1"],
    ["lease", "grant", "1h"],
    ["watch", "k"],
    ["lock", "k", "--", "true"],
]


def serve_a_while(cluster: Cluster) -> None:
    def served(store: str) -> float:
        name = f'requests_total{{store="{store}",outcome="ok"}}'
        return sum(replica.metric(name) for replica in cluster.replicas.values())

    for store, before in [(store, served(store)) for store in STORES]:
        wait_for(f"{store} to serve", lambda: served(store) >= before + OPERATIONS_PER_STEP)


def restart(cluster: Cluster, id: int, build: Build) -> None:
    cluster.replicas[id].stop()
    cluster.replicas[id].start(build)
    cluster.replicas[id].await_ready()
    serve_a_while(cluster)


def restart_from_snapshot(cluster: Cluster, id: int, build: Build, client: Build) -> None:
    """The others compact their logs in their own time, so one fill may not be enough."""
    replica = cluster.replicas[id]
    for _ in range(FILLS_MAX):
        replica.stop()
        cluster.bench(client, *FILLER)
        replica.start(build)
        replica.await_ready()
        cluster.cli(client, "status", "--verify")
        if replica.metric("snapshots_installed_total") > 0:
            break
    require(replica.metric("snapshots_installed_total") > 0, f"{replica.name} got no snapshot")
    serve_a_while(cluster)


def lead_with(cluster: Cluster, id: int, client: Build) -> None:
    cluster.cli(client, "leader", "transfer", id)
    serve_a_while(cluster)
    cluster.cli(client, "status", "--verify")


def status(cluster: Cluster, client: Build) -> dict[str, Any]:
    return dict(json.loads(cluster.cli(client, "status", "--json")))


def require_gate_closed(cluster: Cluster, new: Build, behind: int) -> None:
    shown = status(cluster, new)
    expect("the feature level", shown["feature_level"], 0)
    expect("the number of releases", len({each["version"] for each in shown["replicas"]}), 2)
    for id in (1, behind):
        via = ["--endpoints", cluster.replicas[id].address, "--timeout", "30s", "--json"]
        for command in NEW_COMMANDS:
            message = json.loads(run(new.program("kv-cli"), *via, *command, code=2))["message"]
            require(f"upgrade replica {behind}" in message, message)


def require_gate_open(cluster: Cluster, new: Build) -> None:
    """The key `early` is from before the cluster had revisions."""
    early = json.loads(cluster.cli(new, "--json", "get", "early", "--revision", 0))
    expect("an old key's revisions", (early["create_revision"], early["mod_revision"]), (1, 1))
    cluster.cli(new, "put", "early", "brief", "--if-revision", 1, "--ttl", "50ms")
    events = cluster.cli(new, "watch", "early", "--revision", 2, "--events", 2, "--previous")
    changes = [line.split("\t")[1:] for line in events.splitlines()]
    expect(
        "its changes", changes, [["put", "early", "brief", "old"], ["del", "early", "", "brief"]]
    )
    expect("its past", cluster.cli(new, "get", "early", "--revision", 1), "old\n")


def upgrade(cluster: Cluster, old: Build, new: Build) -> None:
    cluster.cli(old, "put", "early", "old")
    serve_a_while(cluster)

    # One new replica: its snapshot can only come from the release.
    restart_from_snapshot(cluster, 1, new, client=old)
    lead_with(cluster, 2, client=new)
    lead_with(cluster, 1, client=old)

    # In the middle, so that each collector gets replicas of both kinds.
    cluster.await_uplinks()
    cluster.collector.stop()
    cluster.collector.start(new)
    cluster.collector.await_ready()
    cluster.await_uplinks()

    # One old replica: its snapshot can only come from today's server.
    restart(cluster, 2, new)
    restart_from_snapshot(cluster, 3, old, client=new)
    lead_with(cluster, 3, client=new)

    require_gate_closed(cluster, new, behind=3)
    restart(cluster, 3, new)
    wait_for("the feature level to rise", lambda: int(status(cluster, new)["feature_level"]) > 0)
    for store in STORES:
        cluster.cli(new, "--store", store, "put", LONG_KEY, store)
    cluster.cli(new, "status", "--verify")  # It makes each replica write a checkpoint.
    restart(cluster, 1, new)
    for store in STORES:
        found = cluster.cli(new, "--store", store, "get", LONG_KEY)
        expect(f"the value of the long key on {store}", found, store + "\n")
    require_gate_open(cluster, new)
    cluster.await_uplinks()


@case
def a_cluster_upgrades_one_daemon_at_a_time_under_load(old: Build, new: Build) -> None:
    load = compile_against(old, old.source / "tests/cluster/chaos_load.c")
    env, seed = library_of(old, load), os.environ.get("LIGHTCONE_SEED", "1")
    print(f"# The clients' seed is {seed}")
    cluster = Cluster("--log-size", LOG_SIZE)
    cluster.start(old)
    with open("ledger", "w") as out:
        clients = start(load, "run", cluster.endpoints, seed, out=out, env=env)
    upgrade(cluster, old, new)
    summary = finish(clients)[1]

    ledger = Path("ledger").read_text()
    for store in STORES:
        require(re.search(f"^{store} .* present$", ledger, re.M), f"{store} acknowledged no put")
    run(load, "check", cluster.endpoints, stdin=ledger, env=env)
    cluster.cli(new, "status", "--verify")
    cluster.stop()
    answered = dict(re.findall(r"^(\S+): (\d+) answered", summary, re.M))
    for store, count in audit(new, "traces").items():
        require(count >= int(answered[store]), f"{store}: {count} audited of {answered[store]}")


@case
def the_released_auditor_reads_the_trace_of_an_upgrade_until_the_level_rises(
    old: Build, new: Build
) -> None:
    cluster = Cluster()
    cluster.start(old)
    cluster.replicas[1].stop()
    cluster.replicas[1].start(new)
    cluster.replicas[1].await_ready()
    cluster.cli(new, "status", "--verify")
    require_gate_closed(cluster, new, behind=2)
    for store in STORES:
        cluster.cli(new, "--store", store, "put", "k", "v")
    cluster.await_uplinks()
    cluster.stop()
    expect("the operations audited", set(audit(old, "traces").values()), {1})
    report = json.loads(run(old.program("kv-audit"), "--json", "--store", "raft", "traces"))
    expect("the notes on what it could not read", report["notes"], [])
