"""The same seeded requests must get the same replies, errors and events from etcd and Lightcone."""

import gzip
import json
from collections import Counter
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

from cases import require
from releases import ROOT
from replicas import directory

from . import deliberate
from .clusters import Cluster, Etcd, Shape, start_cluster
from .player import Player, comparable
from .script import Author, Script
from .settings import Rejection, Settings, note

RECORDING = ROOT / "tests/compat/etcd-replies.json.gz"
ROUNDS = 20
RECORDED_ROUNDS = 6
MISMATCHES_MAX = 8
ABSENT = "(absent)"


def differences(path: str, actual: Any, wanted: Any) -> Iterator[str]:
    if isinstance(actual, dict) and isinstance(wanted, dict):
        for name in sorted(actual.keys() | wanted.keys()):
            values = actual.get(name, ABSENT), wanted.get(name, ABSENT)
            yield from differences(f"{path}.{name}", *values)
    elif isinstance(actual, list) and isinstance(wanted, list):
        for index, values in enumerate(zip_longest(actual, wanted, fillvalue=ABSENT)):
            yield from differences(f"{path}[{index}]", *values)
    elif actual != wanted or type(actual) is not type(wanted):
        yield f"{path} is {actual!r:.300}, and etcd's is {wanted!r:.300}"


def write_script(settings: Settings, protocol: str, is_recording: bool = False) -> Script:
    """A recording has no expiry, which would make a slow machine differ."""
    rounds = RECORDED_ROUNDS if is_recording else ROUNDS * settings.scale
    with directory("reference"):
        reference = Etcd(Shape(size=1))
        author = Author(Player(reference.begin(), protocol), settings.seed)
        script = author.write(rounds, with_expiry=not is_recording)
        reference.finish()
    require(all("stream" not in result for _, result in script), "etcd left a watcher waiting")
    return script


def replay(script: Script, cluster: Cluster, protocol: str) -> None:
    player, mismatches = Player(cluster, protocol), []
    for number, (step, wanted) in enumerate(script):
        if found := list(differences("result", player.play(step), wanted)):
            mismatches.append("\n  ".join([f"step {number}: {json.dumps(step):.1500}", *found[:4]]))
            if len(mismatches) == MISMATCHES_MAX:
                break
    if mismatches:
        raise Rejection("\n".join(mismatches))


def judge_by(script: Script, settings: Settings, protocol: str) -> None:
    cluster = start_cluster(settings)
    replay(script, cluster, protocol)
    calls = [result for step, result in script if step["do"] == "call"]
    errors = Counter(result["message"] for result in calls if "code" in result)
    watched = str([result for step, result in script if step["do"] in ("settle", "drain")])
    events = watched.count("'kv':")
    note(
        f"{len(calls)} calls agree, {errors.total()} of them on {len(errors)} different errors, "
        f"and so do {events} events"
    )
    watches = watched.count("'created':") - watched.count("'canceled':")
    cluster.finish(len(calls) - errors.total(), max(watches, 1))


def judge(settings: Settings, protocol: str) -> None:
    judge_by(write_script(settings, protocol), settings, protocol)


def show_deliberate(settings: Settings) -> None:
    reference, cluster = Etcd(Shape(size=1)).begin(), start_cluster(settings)
    players = [Player(one, "grpc") for one in (reference, cluster)]
    for player in players:
        player.ask("LeaseGrant", {"ID": 1, "TTL": 600})
        for key in (deliberate.C, deliberate.B, deliberate.A):
            player.ask("Put", {**key, "lease": 1})
    for method, request in deliberate.EXAMPLES:
        theirs, ours = (comparable(player.ask(method, request)) for player in players)
        require(ours != theirs, f"{method} {request} no longer differs: both give {ours}")
    note(f"{len(deliberate.EXAMPLES)} requests of the kinds that a script avoids do differ")
    cluster.finish(operations=4)


def record(settings: Settings) -> None:
    script = write_script(settings, "json", is_recording=True)
    RECORDING.write_bytes(gzip.compress(json.dumps(script).encode(), mtime=0))


def replay_recording(settings: Settings) -> None:
    judge_by(json.loads(gzip.decompress(RECORDING.read_bytes())), settings, "json")
