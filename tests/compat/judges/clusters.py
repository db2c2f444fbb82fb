"""A cluster that serves etcd's API from the current directory: Lightcone, or etcd itself."""

import json
import signal
import ssl
import subprocess
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from http.client import HTTPException
from pathlib import Path

import replicas
from cases import expect, require
from programs import HOST, PATIENCE_SECONDS, reserve_address, run, start, wait_for
from releases import ROOT, Build

from .gateway import Gateway, Json
from .go_programs import etcd_program
from .proxy import Proxy
from .settings import Settings, note

CERTS = Path("certs")
CHECKERS = ("streaming", "in-memory")
USERS = {"root": "admin", "reader": "read-only"}  # With the role whose token is the password.


class Security(Enum):
    NONE = "plain"
    CERTIFICATES = "certificates"
    TOKENS = "tokens"  # Over TLS, with no client certificate.


@dataclass(frozen=True)
class Shape:
    size: int = 3
    security: Security = Security.NONE
    partitions: bool = False
    progress_interval: str = "10m"


def password(user: str) -> str:
    return (CERTS / f"{USERS[user]}.token").read_text().strip()


class Cluster(ABC):
    """Members are numbered from 0."""

    def __init__(self, shape: Shape) -> None:
        self.shape, self.members = shape, range(shape.size)
        self.addresses = [reserve_address() for _ in self.members]
        self.proxy = Proxy(self.pids)
        tls = None
        if shape.security != Security.NONE:
            names = ["collector", *(f"replica-{member + 1}" for member in self.members)]
            run(ROOT / "deploy/make-certs", CERTS, "client", *(f"{name}={HOST}" for name in names))
            tls = ssl.create_default_context(cafile=CERTS / "ca.crt")
            if shape.security == Security.CERTIFICATES:
                tls.load_cert_chain(CERTS / "client.crt", CERTS / "client.key")
        self.urls = [f"{'https' if tls else 'http'}://{address}" for address in self.addresses]
        self.gateways = [Gateway(url, tls) for url in self.urls]

    @abstractmethod
    def start(self, member: int) -> None:
        """Also after `kill`."""

    @abstractmethod
    def process(self, member: int) -> subprocess.Popen[str] | None:
        """None while the member is killed."""

    @abstractmethod
    def kill(self, member: int) -> None:
        """With SIGKILL."""

    @abstractmethod
    def finish(self, operations: int, watches: int = 0) -> None:
        """Stops, and requires a verdict on at least so many operations and watches."""

    def begin(self) -> "Cluster":
        for member in self.members:
            self.start(member)
        self.leader()
        return self

    def peer_address(self, member: int, address: str) -> str:
        return self.proxy.front(member, address) if self.shape.partitions else address

    def pids(self) -> dict[int, int]:
        return {one: process.pid for one in self.members if (process := self.process(one))}

    def send(self, member: int, number: signal.Signals) -> None:
        process = self.process(member)
        assert process is not None
        process.send_signal(number)

    def status(self, member: int) -> Json:
        process, gateway = self.process(member), self.gateways[member]
        assert process is not None
        require(process.poll() is None, f"member {member} exited with {process.returncode}")
        with suppress(OSError, HTTPException):
            if self.shape.security == Security.TOKENS and not gateway.headers:
                login = gateway.call("Authenticate", {"name": "root", "password": password("root")})
                gateway.headers = {"Authorization": login["token"]} if "token" in login else {}
            return gateway.call("Status", {})
        return {}

    def leader(self) -> int:
        """Waits until all running members name the same one of themselves."""

        def probe() -> list[int]:
            seen = {member: self.status(member) for member in self.pids()}
            named = {status.get("leader") for status in seen.values()}
            if len(named) > 1 or None in named:
                return []
            return [one for one, status in seen.items() if status["header"]["member_id"] in named]

        return wait_for("the members to agree on a leader", probe)[0]

    def revision(self) -> int:
        return self.gateways[self.leader()].revision()

    def client_flags(self, user: str = "root") -> list[str]:
        """As etcdctl takes them."""
        flags = [f"--endpoints={','.join(self.urls)}"]
        if self.shape.security != Security.NONE:
            flags += [f"--cacert={CERTS}/ca.crt"]
        if self.shape.security == Security.CERTIFICATES:
            flags += [f"--cert={CERTS}/client.crt", f"--key={CERTS}/client.key"]
        if self.shape.security == Security.TOKENS:
            flags += [f"--user={user}:{password(user)}"]
        return flags


class Lightcone(Cluster):
    def __init__(self, build: Build, shape: Shape) -> None:
        super().__init__(shape)
        self.build = build
        certs = None if shape.security == Security.NONE else CERTS.resolve()
        flags = ["--watch-progress-interval", shape.progress_interval]
        self.native = replicas.Cluster(*flags, size=shape.size, certs=certs)
        self.replicas = list(self.native.replicas.values())
        founders = ",".join(
            f"{member + 1}={self.peer_address(member, replica.address)}"
            for member, replica in enumerate(self.replicas)
        )
        for replica, address, url in zip(self.replicas, self.addresses, self.urls):
            replica.flags[replica.flags.index("--cluster") + 1] = founders
            replica.flags += ["--etcd-listen", address, "--etcd-advertise", url]
        if shape.security == Security.CERTIFICATES:
            for daemon in self.native.daemons:
                at = daemon.flags.index("--token-file")
                del daemon.flags[at : at + 2]
        self.native.collector.start(build)

    def start(self, member: int) -> None:
        self.replicas[member].start(self.build)

    def process(self, member: int) -> subprocess.Popen[str] | None:
        return self.replicas[member].process

    def kill(self, member: int) -> None:
        self.replicas[member].stop(signal.SIGKILL)

    def audit(self, checker: str) -> Json:
        """Serializable reads ask for less than linearizability, and are held to what they ask."""
        self.native.stop()
        self.proxy.close()
        command = [self.build.program("kv-audit"), "--json", "--as-promised", "--checker", checker]
        auditor = start(*command, "traces", *(f"data-{member + 1}" for member in self.members))
        out, err = auditor.communicate(timeout=10 * PATIENCE_SECONDS)
        require(out, f"kv-audit exits with {auditor.returncode}: {err}")
        Path(f"audit-{checker}.json").write_text(out)
        report: Json = json.loads(out)
        return report

    def finish(self, operations: int, watches: int = 0) -> None:
        for checker in CHECKERS:
            report = self.audit(checker)
            said = f"the {checker} checker says: {report['summary']} {report['reasons']}"
            require(report["verdict"] == "holds" and report["complete"], said)
            expect("the count of operations left out", report["trace"]["operations_left_out"], 0)
            seen = report["operations"] + report["refused"]
            require(seen >= operations > 0, f"the audit saw {seen} operations of {operations}")
            require(
                report["watches"] >= watches, f"it saw {report['watches']} of {watches} watches"
            )
            require(report["deliveries"] > 0 or watches == 0, "the audit saw no watch deliver")
        note(
            "the audit holds for the whole run: {operations} operations, {watches} watches, "
            "{deliveries} deliveries; {partly_checked} checked only in part".format(**report)
        )


class Etcd(Cluster):
    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        self.program = etcd_program()
        self.peers = [reserve_address() for _ in self.members]
        self.advertised = [f"http://{self.peer_address(*one)}" for one in enumerate(self.peers)]
        self.processes: dict[int, subprocess.Popen[str]] = {}

    def start(self, member: int) -> None:
        url, name = self.urls[member], f"etcd-{member + 1}"
        founders = ",".join(f"etcd-{one + 1}={at}" for one, at in enumerate(self.advertised))
        command = [
            *(self.program, "--name", name, "--data-dir", name, "--initial-cluster", founders),
            *("--listen-client-urls", url, "--advertise-client-urls", url, "--log-level", "warn"),
            *("--listen-peer-urls", f"http://{self.peers[member]}"),
            *("--initial-advertise-peer-urls", self.advertised[member]),
            *("--watch-progress-notify-interval", self.shape.progress_interval),
        ]
        if self.shape.security != Security.NONE:
            own = CERTS / f"replica-{member + 1}"
            command += ["--cert-file", f"{own}.crt", "--key-file", f"{own}.key"]
        if self.shape.security == Security.CERTIFICATES:
            command += ["--trusted-ca-file", CERTS / "ca.crt"]
        if self.shape.security == Security.TOKENS:  # A follower may not know a new simple token.
            command += ["--auth-token", f"jwt,priv-key={CERTS}/client.key,sign-method=HS256"]
        with open(f"{name}.log", "a") as log:
            self.processes[member] = start(*command, out=log, err=log, is_daemon=True)

    def begin(self) -> Cluster:
        super().begin()
        if self.shape.security == Security.TOKENS:
            for command in (
                *(f"user add {user}:{password(user)}" for user in USERS),
                *("role add root", "user grant-role root root", "role add reading"),
                "role grant-permission reading read ! --from-key",
                *("user grant-role reader reading", "auth enable"),
            ):
                run("etcdctl", *self.client_flags()[:2], *command.split())
        return self

    def process(self, member: int) -> subprocess.Popen[str] | None:
        return self.processes.get(member)

    def kill(self, member: int) -> None:
        with self.processes.pop(member) as process:
            process.kill()

    def finish(self, operations: int = 0, watches: int = 0) -> None:
        """etcd keeps no trace, so there is nothing to audit."""
        for member in self.pids():
            self.kill(member)
        self.proxy.close()


def start_cluster(settings: Settings, shape: Shape = Shape()) -> Cluster:
    return (Etcd(shape) if settings.against_etcd else Lightcone(settings.build, shape)).begin()
