"""Two PostgreSQL servers under Patroni, which speaks to the JSON gateway."""

import json
import os
import shutil
import signal
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path

from cases import expect
from programs import HOST, PATIENCE_SECONDS, reserve_address, run, start, wait_for

from .clusters import Cluster, start_cluster
from .gateway import Json, encoded
from .settings import Settings, note

SCOPE = "judged"
TIMING = {"ttl": 20, "loop_wait": 2, "retry_timeout": 5}  # No later Patroni takes a shorter ttl.

# PostgreSQL refuses to run as root. A change of user clears the signal on the parent's death.
UNPRIVILEGED = "setpriv --reuid postgres --regid postgres --clear-groups --pdeathsig KILL".split()


class Node:
    def __init__(self, name: str, cluster: Cluster) -> None:
        self.name, self.home = name, Path(name).resolve()
        self.api, self.address = reserve_address(), reserve_address()
        self.programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
        settings = {
            "scope": SCOPE,
            "name": name,
            "etcd3": {"hosts": cluster.addresses},
            "restapi": {"listen": self.api, "connect_address": self.api},
            "watchdog": {"mode": "off"},
            "bootstrap": {"dcs": TIMING, "initdb": ["no-sync", {"auth": "trust"}]},
            "postgresql": {
                "listen": self.address,
                "connect_address": self.address,
                "bin_dir": str(self.programs),
                "data_dir": str(self.home / "data"),
                "pgpass": str(self.home / "pgpass"),
                "basebackup": ["no-sync", {"checkpoint": "fast"}],
                "parameters": {"unix_socket_directories": "", "shared_buffers": "16MB"},
                "authentication": {
                    "superuser": {"username": "postgres"},
                    "replication": {"username": "replicator"},
                },
            },
        }
        self.home.mkdir()
        (self.home / "patroni.yml").write_text(json.dumps(settings))
        command = ["patroni", str(self.home / "patroni.yml")]
        if os.geteuid() == 0:
            Path().chmod(0o755)
            shutil.chown(self.home, "postgres")
            command = UNPRIVILEGED + command
        with open(f"{name}.log", "w") as log:
            self.process = start(*command, out=log, err=log, is_daemon=True)

    def request(self, method: str, path: str, body: Json | None = None) -> int | None:
        connection = HTTPConnection(self.api, timeout=PATIENCE_SECONDS)
        with suppress(OSError), closing(connection):
            connection.request(method, path, json.dumps(body) if body else None)
            return connection.getresponse().status
        return None

    def await_role(self, role: str) -> None:
        wait_for(f"{self.name} to be a {role}", lambda: self.request("GET", f"/{role}") == 200)
        if role == "primary":  # Patroni says so as soon as it has the key, before the promotion.
            wait_for("a promotion", lambda: self.sql("select pg_is_in_recovery()") == "f")

    def sql(self, statement: str) -> str:
        target = f"host={HOST} port={self.address.partition(':')[2]} user=postgres"
        return run(self.programs / "psql", "-XAtc", statement, target).strip()

    def await_tables(self, count: int) -> None:
        self.await_role("replica")
        query = "select count(*) from pg_tables where tablename like 'judged%'"
        wait_for(f"{self.name} to replicate", lambda: self.sql(query) == str(count))

    def crash(self) -> None:
        """Patroni dies first, so that it cannot give up its lease. PostgreSQL would outlive it."""
        self.process.kill()
        self.process.wait()
        pid_file = self.home / "data/postmaster.pid"
        with suppress(FileNotFoundError, ProcessLookupError):
            os.kill(int(pid_file.read_text().split()[0]), signal.SIGQUIT)
            wait_for("PostgreSQL to stop", lambda: not pid_file.exists())


def leader_key(cluster: Cluster) -> Json:
    reply = cluster.gateways[0].must("Range", {"key": encoded(f"/service/{SCOPE}/leader")})
    return dict(reply["kvs"][0])


def judge(settings: Settings) -> None:
    cluster, nodes = start_cluster(settings), []
    try:
        nodes.append(first := Node("first", cluster))
        first.await_role("primary")
        first.sql("create table judged_at_first ()")
        nodes.append(second := Node("second", cluster))
        second.await_tables(1)
        note("bootstrap")

        switch = {"leader": first.name, "candidate": second.name}
        wait_for("a switchover", lambda: first.request("POST", "/switchover", switch) == 200)
        second.await_role("primary")
        second.sql("create table judged_after_the_switchover ()")
        first.await_tables(2)
        note("switchover")

        held = leader_key(cluster)
        expect("the holder of the leader key", held["value"], encoded(second.name))
        second.crash()
        first.await_role("primary")
        first.sql("insert into judged_after_the_switchover default values")
        expect("the holder of the leader key", leader_key(cluster)["value"], encoded(first.name))
        lease = cluster.gateways[0].must("LeaseTimeToLive", {"ID": held["lease"]})
        expect("the time left to the dead primary's lease", lease["TTL"], "-1")
        note("failover by lease expiry")
    finally:
        for node in nodes:
            node.crash()
    cluster.finish(cluster.revision(), watches=len(nodes))
