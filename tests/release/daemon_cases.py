"""The daemons' other ports and their logs: metrics, routes, Redis clients, TLS and tokens."""

import itertools
import re
from pathlib import Path

from cases import case, expect, expect_kept, json_members, labelled, require
from programs import HOST, connect, reserve_address, run, wait_for
from releases import Build
from replicas import Cluster, Daemon, directory

ROUTES = list(
    itertools.product(["GET", "HEAD", "POST"], ["/metrics", "/livez", "/readyz", "/none"])
)
VARYING_LABELS = re.compile(r'\b(peer|replica|version)="[^"]*"')


def route_facts(daemon: Daemon) -> set[str]:
    facts = set()
    for (method, path), token in itertools.product(ROUTES, (True, False)):
        response = daemon.request(path, method, token)
        facts.add(f"{method} {path}, token {token}: {response.status} {response.content_type}")
    return facts


def metric_facts(daemon: Daemon) -> set[str]:
    facts = set()
    for line in daemon.request("/metrics").body.splitlines():
        if line.startswith("# TYPE"):
            facts.add(line)
        elif not line.startswith("#"):
            facts.add(VARYING_LABELS.sub(r"\1", line.rpartition(" ")[0]))
    return facts


def daemon_facts(server: Build, client: Build, certs: Path) -> set[str]:
    cluster = Cluster(certs=certs)
    for daemon in cluster.daemons:
        daemon.flags += ["--log-format", "json"]

    first = cluster.replicas[1]
    first.start(server)
    wait_for("the first replica to be live", lambda: first.answers("/livez"))
    facts = {f"alone, /readyz gives {first.request('/readyz').status}"}
    first.stop()

    cluster.start(server)
    cluster.cli(client, "put", "k", "v")
    cluster.cli(client, "put", "k", "v", "--token-file", certs / "read-only.token", code=3)
    for daemon in (first, cluster.collector):
        facts |= labelled(daemon.program, route_facts(daemon))
    for daemon in cluster.daemons:  # Some metrics are the leader's alone.
        facts |= labelled(daemon.program, metric_facts(daemon))
    cluster.stop()
    for daemon in cluster.daemons:
        line = daemon.log.read_text().splitlines()[0]
        facts |= labelled(f"the log of {daemon.program}", json_members(line))
    return facts


@case
def metrics_and_routes_stay_behind_the_releases_tls_and_tokens(old: Build, new: Build) -> None:
    certs = Path("certs").resolve()
    names = [f"{name}={HOST}" for name in ("replica-1", "replica-2", "replica-3", "collector")]
    run(old.source / "deploy/make-certs", certs, *names)
    with directory(old.name):
        released = daemon_facts(old, new, certs)
    with directory(new.name):
        expect_kept("metrics, routes and log members", released, daemon_facts(new, old, certs))


def redis_answers(server: Build, commands: list[str]) -> list[bytes]:
    address = reserve_address()
    cluster = Cluster("--resp-listen", address, size=1)
    cluster.start(server)
    with connect(address) as connection, connection.makefile("rb") as stream:
        script = "".join(f"{command}\r\nECHO next\r\n" for command in commands)
        connection.sendall(f"{script}QUIT\r\n".encode())
        answers = stream.read().split(b"$4\r\nnext\r\n")[:-1]
    cluster.stop()
    return answers


@case
def redis_clients_get_the_same_answers(old: Build, new: Build) -> None:
    lines = (old.source / "tests/cluster/redis_script.txt").read_text().splitlines()
    commands = [line for line in lines if line and not line.startswith("#")]
    with directory(old.name):
        released = redis_answers(old, commands)
    require(len(released) == len(commands) > 0, f"the release gave {len(released)} answers")
    with directory(new.name):
        today = redis_answers(new, commands)
    for command, answer, wanted in itertools.zip_longest(commands, today, released):
        expect(f"the answer to {command}", answer, wanted)
