"""A real kube-apiserver over a cluster, and a client for it."""

import json
import secrets
import ssl
import threading
from contextlib import closing, suppress
from http.client import HTTPException, HTTPSConnection
from pathlib import Path

from cases import expect, require
from programs import HOST, PATIENCE_SECONDS, reserve_address, run, start, wait_for

from .clusters import CERTS, Cluster
from .gateway import Json
from .go_programs import go_program

EVENT_TTL_SECONDS = 5


class ApiServer:
    """It reaches the cluster as Kubernetes does: over TLS, with a client certificate."""

    def __init__(self, cluster: Cluster, event_ttl_seconds: int = EVENT_TTL_SECONDS) -> None:
        self.address, self.token = reserve_address(), secrets.token_hex(16)
        self.tls = ssl.create_default_context(cafile=CERTS / "ca.crt")
        Path("users.csv").write_text(f"{self.token},admin,admin,system:masters\n")
        run("openssl", "genrsa", "-out", "accounts.key", 2048)
        flags = {
            "etcd-servers": ",".join(cluster.urls),
            "etcd-cafile": CERTS / "ca.crt",
            "etcd-certfile": CERTS / "client.crt",
            "etcd-keyfile": CERTS / "client.key",
            "etcd-compaction-interval": "5s",
            "event-ttl": f"{event_ttl_seconds}s",
            "lease-reuse-duration-seconds": 1,
            "bind-address": HOST,
            "advertise-address": HOST,
            "endpoint-reconciler-type": "none",  # The others refuse a loopback address.
            "secure-port": self.address.partition(":")[2],
            "tls-cert-file": CERTS / "replica-1.crt",  # Any certificate for this host will do.
            "tls-private-key-file": CERTS / "replica-1.key",
            "token-auth-file": "users.csv",
            "authorization-mode": "RBAC",
            "service-account-issuer": f"https://{self.address}",
            "service-account-key-file": "accounts.key",
            "service-account-signing-key-file": "accounts.key",
            "service-cluster-ip-range": "192.0.2.0/24",
        }
        command = [go_program("kube-apiserver"), *(f"--{name}={flags[name]}" for name in flags)]
        with open("kube-apiserver.log", "a") as log:
            self.process = start(*command, out=log, err=log, is_daemon=True)
        wait_for("kube-apiserver to be ready", self.is_ready)

    def stop(self) -> None:
        with self.process:
            self.process.kill()

    def send(self, method: str, path: str, body: Json | None = None) -> HTTPSConnection:
        connection = HTTPSConnection(self.address, timeout=2 * PATIENCE_SECONDS, context=self.tls)
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        connection.request(method, path, json.dumps(body) if body else None, headers)
        return connection

    def status_of(self, method: str, path: str, body: Json | None = None) -> int:
        with closing(self.send(method, path, body)) as connection:
            return connection.getresponse().status

    def is_ready(self) -> bool:
        require(self.process.poll() is None, f"kube-apiserver exited: {self.process.returncode}")
        with suppress(OSError):
            return self.status_of("GET", "/readyz") == 200
        return False

    def must(self, method: str, path: str, body: Json | None = None) -> Json:
        with closing(self.send(method, path, body)) as connection:
            response = connection.getresponse()
            reply: Json = json.loads(response.read())
        require(response.status in (200, 201), f"{method} {path} gives {reply}")
        return reply


def version(item: Json) -> int:
    return int(item["metadata"]["resourceVersion"])


class Watch:
    """Collects each event's type, name and version."""

    def __init__(self, server: ApiServer, path: str, after: int) -> None:
        self.seen: list[tuple[str, str, int]] = []
        self.connection = server.send("GET", f"{path}?watch=1&resourceVersion={after}")
        self.response = self.connection.getresponse()
        expect("the status of a watch", self.response.status, 200)
        threading.Thread(target=self.collect, daemon=True).start()

    def collect(self) -> None:
        with suppress(OSError, HTTPException):  # It ends with the server.
            for event in map(json.loads, self.response):
                item = event["object"]
                if event["type"] == "ERROR":
                    self.seen.append(("ERROR", item["message"], 0))
                else:
                    self.seen.append((event["type"], item["metadata"]["name"], version(item)))

    def await_count(self, count: int) -> list[tuple[str, str, int]]:
        def has_ended() -> bool:
            return len(self.seen) >= count or any(event[0] == "ERROR" for event in self.seen)

        wait_for(f"{count} events of a watch", has_ended)
        return self.seen
