"""A cluster's life, with the pods' own commands, names, mounts and probes."""

import json
import os
import shutil
import socket
import ssl
from http.client import HTTPResponse

from cases import expect, require
from judges.gateway import Json, encoded
from judges.settings import Settings, note
from programs import PATIENCE_SECONDS, run, wait_for

from . import manifests, pods
from .manifests import CERTS, DOMAIN, Manifests
from .pods import RUN, Pod

LOAD = f"{RUN}-load"


def token(role: str) -> str:
    return (CERTS / f"{role}.token").read_text().strip()


class Life:
    def __init__(self) -> None:
        self.manifests = Manifests()
        count = self.manifests.get("StatefulSet", "lightcone")["spec"]["replicas"]
        self.replicas = [self.pod("lightcone", ordinal) for ordinal in range(count)]
        self.audit = self.pod("lightcone-audit", 0)
        self.request_count = 0

    def pod(self, name: str, ordinal: int) -> Pod:
        spec = self.manifests.get("StatefulSet", name)["spec"]
        return Pod(self.manifests, spec["template"], f"{name}-{ordinal}", spec["serviceName"])

    def cli(self, *words: object) -> str:
        return self.replicas[0].execute("kv-cli", "--timeout=30s", *words)

    def await_voters(self) -> list[int]:
        """Returns the id of each pod's replica."""
        for pod in self.replicas:
            pod.await_ready()
        addresses = [f"{pod.host}:7400" for pod in self.replicas]

        def probe() -> list[int]:
            status = json.loads(self.cli("--json", "status"))
            ids = {r["address"]: r["id"] for r in status["replicas"] if r["voter"]}
            is_whole = status["settled"] and not status["missing"] and set(ids) == set(addresses)
            return [ids[address] for address in addresses] if is_whole else []

        return wait_for("every pod to be a voter, and no other", probe)

    def form(self) -> None:
        for pod in (self.audit, *self.replicas):
            pod.start()
        self.audit.await_ready()
        expect("the founders", self.await_voters(), [1, 2, 3])
        self.cli("put", "greeting", "hello")
        note("three pods form a cluster")

    def dial(self, service: str) -> ssl.SSLSocket:
        """The certificate must name the Service."""
        (port,) = self.manifests.get("Service", service)["spec"]["ports"]
        pod, tls = self.replicas[1], ssl.create_default_context(cafile=CERTS / "ca.crt")
        place = pod.address, pod.port(port["targetPort"])
        plain = socket.create_connection(place, PATIENCE_SECONDS)
        return tls.wrap_socket(plain, server_hostname=f"{service}.{DOMAIN}")

    def call_etcd(self, path: str, request: Json, credential: str = "") -> Json:
        body = json.dumps(request)
        head = f"POST /v3/{path} HTTP/1.1\r\nHost: etcd\r\nContent-Length: {len(body)}\r\n"
        head += f"Authorization: {credential}\r\n" if credential else ""
        with self.dial("lightcone-etcd") as connection:
            connection.sendall(f"{head}\r\n{body}".encode())
            response = HTTPResponse(connection)
            response.begin()
            reply: Json = json.loads(response.read())
        return reply

    def use_other_ports(self) -> None:
        with self.dial("lightcone-redis") as redis, redis.makefile() as replies:
            redis.sendall(f"AUTH {token('read-only')}\r\nGET greeting\r\n".encode())
            expect("Redis", [replies.readline().strip() for _ in range(3)], ["+OK", "$5", "hello"])
        login = self.call_etcd("auth/authenticate", {"name": "a", "password": token("read-only")})
        read = {"key": encoded("greeting")}
        found = self.call_etcd("kv/range", read, login["token"])
        expect("the etcd port's value", found["kvs"][0]["value"], encoded("hello"))
        require("kvs" not in self.call_etcd("kv/range", read), "a read needs no token")
        note("the etcd and Redis ports serve under their Services' names")

    def update(self) -> None:
        """In the StatefulSet controller's order, while a client knows only the Service."""
        run(
            *("docker", "run", "--detach", f"--name={LOAD}", f"--label={RUN}", *pods.ON_NETWORK),
            *(f"--volume={CERTS.resolve()}:/certs:ro", RUN, "kv-bench", "--quiet", "--json"),
            *(f"--endpoints=lightcone.{DOMAIN}:7400", "--tls-ca=/certs/ca.crt", "--keys=100"),
            *("--token-file=/certs/read-write.token", "--in-flight=2", "--duration=10m"),
        )
        before = self.await_voters()
        for pod in reversed(self.replicas):
            self.await_writes()
            pod.delete()
            pod.start()
            pod.await_ready()
        self.await_writes()
        run("docker", "stop", LOAD)
        report = json.loads(run("docker", "logs", LOAD))
        failures = [report[kind] for kind in ("not_applied", "unknown", "wrong")]
        expect("the requests that were not applied, unknown and wrong", failures, [0, 0, 0])
        expect("the load's exit code", run("docker", "wait", LOAD).strip(), "0")
        expect("the ids", self.await_voters(), before)
        self.request_count = report["operations"]
        note(f"a rolling update fails none of {self.request_count} requests")

    def await_writes(self) -> None:
        def committed() -> int:
            replicas = json.loads(self.cli("--json", "status"))["replicas"]
            return int(max(one.get("committed", 0) for one in replicas))

        first = committed()
        wait_for("the load to write", lambda: committed() > first + 20)

    def lose_volume(self, ordinal: int) -> None:
        """The pod stops in order, since trace that is lost with a volume leaves a hole."""
        pod, ids = self.replicas[ordinal], self.await_voters()
        pod.delete()
        shutil.rmtree(pod.volume("data"))
        pod.start()
        ids[ordinal] = max(ids) + 1
        expect("the ids after a lost volume", self.await_voters(), ids)
        pod.delete()
        pod.start()
        expect("the ids after the replacement's restart", self.await_voters(), ids)
        read = ["get", "greeting", "--consistency=stale", f"--endpoints={pod.host}:7400"]
        expect("the replacement's value", self.cli(*read), "hello\n")
        note(f"{pod.name} loses its volume, returns as replica {ids[ordinal]}, and restarts")

    def grow(self) -> None:
        before = self.await_voters()
        self.replicas += [self.pod("lightcone", ordinal) for ordinal in (3, 4)]
        for pod in self.replicas[3:]:
            pod.start()
        ids = self.await_voters()
        expect("the first three ids", ids[:3], before)
        note(f"five pods vote, as replicas {ids}")

    def back_up(self, settings: Settings) -> None:
        job = Pod(self.manifests, self.manifests.backup_template(), "backup")
        kept = int(job.environment(job.spec["containers"][0])["KEEP"])
        volume = job.volume("backups")
        old = [volume / f"{2000 + year}-01-01T000000Z.backup" for year in range(kept)]
        for path in old:
            path.touch()
        job.start()
        job.await_success()
        *rest, new = sorted(volume.iterdir())
        expect("the older backups", rest, old[1:])
        run(settings.build.program("kv-server"), "restore", new, "--data-dir", "restored")
        note("the job makes a backup that restores, and removes the oldest")

    def judge(self, settings: Settings) -> None:
        def verdict() -> Json:
            found: Json = json.loads(self.audit.get("auditor", "/verdict", token("admin")) or "{}")
            return found

        def holds() -> bool:
            now = verdict()
            is_current = now.get("operations", 0) >= self.request_count and not now["silent"]
            return is_current and now["verdict"] == "holds"

        wait_for("the following audit to hold, with no silent replica", holds)
        expect("its alarms", verdict()["raised"], {"violations": 0, "holes": 0})
        run("docker", "stop", "-t", 45, *(pod.first for pod in self.replicas))
        traces = self.audit.volume("data") / "traces"
        report = json.loads(run(settings.build.program("kv-audit"), "--json", traces))
        expect("the audit", (report["verdict"], report["complete"]), ("holds", True))
        require(report["operations"] >= self.request_count > 0, "the audit missed the load")
        note(f"the audit holds for the whole run, of {report['operations']} operations")


def live(settings: Settings) -> None:
    require(os.geteuid() == 0, "only root can give the volumes their owners")
    manifests.prepare()
    try:
        pods.begin(settings.build)
        life = Life()
        life.form()
        life.use_other_ports()
        life.update()
        life.lose_volume(1)  # Its new id is 4, which the fourth pod must then not take.
        life.grow()
        life.lose_volume(3)
        life.back_up(settings)
        life.judge(settings)
    except Exception:
        pods.print_logs()
        raise
    finally:
        pods.end()
