"""etcd's robustness traffic and validator, while members are killed, paused and cut off."""

import json
import random
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from cases import expect, require
from programs import PATIENCE_SECONDS, start, wait_for

from .clusters import Cluster, Shape, start_cluster
from .go_programs import go_program
from .settings import Rejection, Settings, note

SHAPE = Shape(partitions=True, progress_interval="100ms")
FAULT_SECONDS = 2.5  # Longer than an election takes in either store.
REVISIONS_BETWEEN_FAULTS = 100

# The validator passes a failed request, so a store that answered nothing would satisfy it. A
# request fails after 200 ms, and a fault holds for about half of the run.
ANSWERED_SHARE_MIN = 0.75


@contextmanager
def kill(cluster: Cluster, member: int) -> Iterator[None]:
    cluster.kill(member)
    yield
    cluster.start(member)


@contextmanager
def pause(cluster: Cluster, member: int) -> Iterator[None]:
    cluster.send(member, signal.SIGSTOP)
    yield
    cluster.send(member, signal.SIGCONT)


@contextmanager
def partition(cluster: Cluster, member: int) -> Iterator[None]:
    """Clients still reach the member."""
    cluster.proxy.isolate(member)
    yield
    cluster.proxy.isolate(None)


Fault = Callable[[Cluster, int], AbstractContextManager[None]]
FAULTS: list[Fault] = [kill, pause, partition]


def await_writes(cluster: Cluster) -> None:
    wanted = cluster.revision() + REVISIONS_BETWEEN_FAULTS
    wait_for("the traffic to go on", lambda: cluster.revision() >= wanted)


def cause(fault: Fault, cluster: Cluster, offset: int) -> None:
    """Strikes the leader if `offset` is 0, and then requires that the others elect a new one."""
    leader = cluster.leader()
    old_id, witness = cluster.status(leader)["leader"], (leader + 1) % cluster.shape.size
    with fault(cluster, (leader + offset) % cluster.shape.size):
        time.sleep(FAULT_SECONDS)
        if offset == 0:
            wait_for(
                f"a new leader after a {fault.__name__}",
                lambda: cluster.status(witness).get("leader") not in (None, old_id),
            )
    await_writes(cluster)


def validate(settings: Settings, cluster: Cluster, traffic: str) -> int:
    """Returns the number of requests that were answered."""
    plan = [(fault, offset) for fault in FAULTS for offset in (0, 1)] * settings.scale
    random.Random(f"{settings.seed} {traffic}").shuffle(plan)
    command = [go_program("robustness"), traffic, "summary.json", *cluster.urls]
    with open("robustness.log", "w") as log:
        process = start(*command, out=log, err=log, is_daemon=True)
    await_writes(cluster)
    for fault, offset in plan:
        cause(fault, cluster, offset)
    process.communicate(timeout=5 * PATIENCE_SECONDS)
    expect("the validator's exit code", process.returncode, 0)

    summary = json.loads(Path("summary.json").read_text())
    checks, answered = summary["checks"], summary["answered"]
    if failures := {name: text for name, text in checks.items() if text.startswith("Failure")}:
        raise Rejection(f"etcd's validator finds {failures}")
    require(set(checks.values()) == {"Success"}, f"not every check ran to its end: {checks}")
    share = answered / (answered + summary["failed"])
    note(
        f"{len(plan)} faults; {answered} requests answered ({share:.1%}), "
        f"{summary['events']} events and {summary['progress']} progress notices validated"
    )
    require(share >= ANSWERED_SHARE_MIN, f"under {ANSWERED_SHARE_MIN:.0%} were answered")
    require(summary["events"] > 0 and summary["progress"] > 0, "the watch checks had no input")
    return int(answered)


def judge(settings: Settings, traffic: str) -> None:
    cluster = start_cluster(settings, SHAPE)
    cluster.finish(validate(settings, cluster, traffic), watches=cluster.shape.size)
