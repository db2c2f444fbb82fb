"""A cluster in the current directory, whose daemons may each be of any build."""

import http.client
import json
import os
import signal
import ssl
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from cases import expect, require
from programs import HOST, PATIENCE_SECONDS, finish, reserve_address, run, start, wait_for
from releases import Build

STORES = ["raft", "abd", "abd-single", "quorum"]
LINEARIZABLE_STORES = STORES[:3]


@dataclass
class Response:
    status: int
    content_type: str
    body: str


class Daemon:
    def __init__(self, program: str, name: str, certs: Path | None, *flags: object) -> None:
        self.program, self.name, self.certs = program, name, certs
        self.address, self.http = reserve_address(), reserve_address()
        self.flags = [*flags, "--listen", self.address, "--http-listen", self.http]
        if certs is not None:
            self.flags += ["--tls-ca", certs / "ca.crt", "--token-file", certs / "tokens"]
            self.flags += ["--tls-cert", certs / f"{name}.crt", "--tls-key", certs / f"{name}.key"]
        self.log = Path(f"{name}.log").resolve()
        self.process: subprocess.Popen[str] | None = None

    def start(self, build: Build) -> None:
        require(self.process is None, f"{self.name} is running already")
        with self.log.open("a") as log:
            command = [build.program(self.program), *self.flags]
            self.process = start(*command, out=log, err=log, is_daemon=True)

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        assert self.process is not None
        self.process.send_signal(how)
        finish(self.process, 0 if how == signal.SIGTERM else -how)
        self.process = None

    def request(self, path: str, method: str = "GET", token: bool = True) -> Response:
        port, headers = int(self.http.partition(":")[2]), {}
        connection = http.client.HTTPConnection(HOST, port, PATIENCE_SECONDS)
        if self.certs is not None:
            tls = ssl.create_default_context(cafile=self.certs / "ca.crt")
            connection = http.client.HTTPSConnection(
                HOST, port, timeout=PATIENCE_SECONDS, context=tls
            )
            if token:
                secret = (self.certs / "read-only.token").read_text().strip()
                headers["Authorization"] = f"Bearer {secret}"
        try:
            connection.request(method, path, headers=headers)
            answer = connection.getresponse()
            content_type = answer.getheader("Content-Type", "")
            return Response(answer.status, content_type, answer.read().decode())
        finally:
            connection.close()

    def answers(self, path: str) -> bool:
        assert self.process is not None
        require(self.process.poll() is None, f"{self.name} exited with {self.process.returncode}")
        try:
            return self.request(path).status == 200
        except ConnectionError:
            return False

    def await_ready(self) -> None:
        wait_for(f"{self.name} to be ready", lambda: self.answers("/readyz"))

    def metric(self, prefix: str) -> float:
        """The sum of the samples that start so."""
        lines = self.request("/metrics").body.splitlines()
        samples = [line for line in lines if line.startswith(f"lightcone_{prefix}")]
        require(samples, f"{self.name} has no metric {prefix}")
        return sum(float(sample.rpartition(" ")[2]) for sample in samples)


class Cluster:
    """The replicas keep their data in data-1 and so on, and the collector its own in traces."""

    def __init__(self, *flags: object, size: int = 3, certs: Path | None = None) -> None:
        self.collector = Daemon("kv-collector", "collector", certs, "--dir", "traces")
        self.replicas = {
            id: Daemon("kv-server", f"replica-{id}", certs, "--id", id, "--data-dir", f"data-{id}")
            for id in range(1, size + 1)
        }
        founders = ",".join(f"{id}={replica.address}" for id, replica in self.replicas.items())
        for replica in self.replicas.values():
            replica.flags += ["--cluster", founders, "--collector", self.collector.address, *flags]
        self.daemons = [*self.replicas.values(), self.collector]
        self.endpoints = ",".join(replica.address for replica in self.replicas.values())
        self.client_flags: list[object] = ["--endpoints", self.endpoints, "--timeout", "30s"]
        if certs is not None:
            self.client_flags += ["--tls-ca", certs / "ca.crt"]
            self.client_flags += ["--token-file", certs / "admin.token"]

    def start(self, build: Build) -> None:
        self.collector.start(build)
        self.collector.await_ready()
        for replica in self.replicas.values():
            replica.start(build)
        for replica in self.replicas.values():
            replica.await_ready()
        self.await_uplinks()

    def await_uplinks(self) -> None:
        def connected() -> int:
            metrics = self.collector.request("/metrics").body
            return metrics.count("\nlightcone_collector_replica_connected{")

        wait_for("the replicas to reach the collector", lambda: connected() == len(self.replicas))

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        for daemon in self.daemons:
            if daemon.process is not None:
                daemon.stop(how)

    def cli(self, build: Build, *words: object, code: int = 0) -> str:
        return run(build.program("kv-cli"), *self.client_flags, *words, code=code)

    def bench(self, build: Build, *words: object) -> str:
        text = run(build.program("kv-bench"), *self.client_flags, "--quiet", "--json", *words)
        expect("kv-bench's count of wrong replies", json.loads(text)["wrong"], 0)
        require(json.loads(text)["operations"] > 0, "kv-bench ran nothing")
        return text


@contextmanager
def directory(name: str) -> Iterator[None]:
    """For a case with several clusters."""
    os.mkdir(name)
    os.chdir(name)
    yield
    os.chdir("..")


def audit(build: Build, *paths: object) -> dict[str, int]:
    """R3 must hold where it is promised. Returns how many operations each store had."""
    counts = {}
    for store in LINEARIZABLE_STORES:
        report = json.loads(run(build.program("kv-audit"), "--json", "--store", store, *paths))
        expect(f"r3 on {store}", report["r3"], "holds")
        expect("the operations left out", report["trace"]["operations_left_out"], 0)
        counts[store] = report["operations"]
    return counts
