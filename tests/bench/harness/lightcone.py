"""A Lightcone cluster with its default settings and its collector, driven by kv-bench."""
import json
from pathlib import Path

from .cluster import Cluster, Load, Setup
from .processes import (
    Command,
    Daemon,
    Failure,
    Json,
    Timed,
    attempt,
    free_address,
    output_of,
    time_process,
    wait_for,
)
from .tools import Tools

# Heartbeats keep a little trace on its way even when the cluster is idle.
IDLE_BACKLOG_SIZE_MAX = 8 << 10


class LightconeCluster(Cluster):
    def __init__(
        self,
        tools: Tools,
        setup: Setup,
        directory: Path,
        *,
        store: str = "raft",
        tracing: bool = True,
        resp: bool = False,
        etcd_api: bool = False,
        follows: bool = False,
        server_flags: Command = (),
        collector_flags: Command = (),
    ) -> None:
        super().__init__(setup, directory)
        self.name = f"Lightcone {store}" + ("" if tracing else ", untraced")
        self.name += " on etcd's API" if etcd_api else ""
        self.tools, self.store = tools, store
        self.trace = directory / "trace"
        self.paused: set[int] = set()
        self.addresses = [free_address() for _ in range(setup.members)]
        self.resp_addresses = [free_address() for _ in self.addresses] if resp else []
        self.etcd_addresses = [free_address() for _ in self.addresses] if etcd_api else []

        collector = free_address()
        if tracing:
            command = [tools.ours("kv-collector"), "--listen", collector, "--dir", self.trace]
            command += [*self.tls_flags("collector"), *collector_flags]
            self.helpers.append(Daemon(command, directory / "collector.log"))
        if follows:
            self.trace.mkdir()
            command = [
                tools.ours("kv-audit"),
                "--follow",
                self.trace,
                "--state",
                directory / "audit",
            ]
            self.helpers.append(Daemon(command, directory / "auditor.log"))
        cluster = ",".join(f"{index + 1}={at}" for index, at in enumerate(self.addresses))
        for index, data in enumerate(self.data):
            command = [
                *(tools.ours("kv-server"), "--id", index + 1, "--cluster", cluster),
                *("--data-dir", data, *self.tls_flags(f"replica-{index + 1}"), *server_flags),
                *(["--collector", collector] if tracing else ["--trace", "off"]),
                *(["--resp-listen", self.resp_addresses[index]] if resp else []),
                *(["--etcd-listen", self.etcd_addresses[index]] if etcd_api else []),
            ]
            self.members.append(Daemon(command, data.with_suffix(".log")))

    def tls_flags(self, name: str) -> Command:
        if self.certificates is None:
            return []
        certificate, key = self.certificates.pair(name)
        authority = self.certificates.authority
        return ["--tls-cert", certificate, "--tls-key", key, "--tls-ca", authority]

    def client(self, program: str, first: int = 0) -> Command:
        order = sorted(range(len(self.members)), key=lambda index: index != first)
        endpoints = ",".join(self.addresses[index] for index in order if index not in self.paused)
        return [self.tools.ours(program), "--endpoints", endpoints, *self.tls_flags("client")]

    def replicas(self) -> dict[int, Json]:
        """The status of each replica that answers, by its index."""
        timeout = "200ms" if self.paused else "2s"
        done = attempt([*self.client("kv-cli"), "status", "--json", "--timeout", timeout])
        listed = json.loads(done.stdout)["replicas"] if done.returncode == 0 else []
        return {one["id"] - 1: one for one in listed if one["reachable"] and one["id"]}

    def find_leader(self) -> int | None:
        replicas = self.replicas()
        running = {index for index, member in enumerate(self.members) if member.process}
        if not replicas.keys() >= running - self.paused:
            return None
        return next((index for index, one in replicas.items() if one["role"] == "leader"), None)

    def count_elections(self) -> int:
        replicas = wait_for("a replica's status", lambda: self.replicas() or None)
        return int(max(one["term"] for one in replicas.values()))

    def generator(self, through_failover: bool = False) -> Command:
        if self.etcd_addresses:
            return [self.tools.etcd_load, "--endpoint", self.etcd_addresses[self.leader()]]
        return [*self.client("kv-bench", self.leader()), "--store", self.store, "--quiet", "--json"]

    def fill(self) -> None:
        if self.etcd_addresses:
            super().fill()
            return
        output_of([*self.generator(), *self.workload(Load("put", 1)), "--preload", "--count", 1])

    def await_collector(self) -> None:
        def drained() -> bool | None:
            backlogs = [one["trace_backlog"] for one in self.replicas().values()]
            return True if backlogs and max(backlogs) <= IDLE_BACKLOG_SIZE_MAX else None

        wait_for("the collector to store the trace", drained)

    def stop(self) -> None:
        """Leaves the whole trace in the collector's directory."""
        self.await_collector()
        self.stop_members()
        for helper in self.helpers:
            helper.stop()


def audit(tools: Tools, *arguments: object) -> tuple[Json, Timed]:
    timed = time_process([tools.ours("kv-audit"), "--json", *arguments])
    try:
        report: Json = json.loads(timed.output)
        return report, timed
    except json.JSONDecodeError as error:
        raise Failure(f"kv-audit exited with {timed.code}: {timed.errors}") from error
