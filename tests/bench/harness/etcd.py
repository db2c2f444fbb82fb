"""An etcd cluster with its default durability and timeouts, driven by etcd-load."""
import re
import urllib.request
from pathlib import Path

from .cluster import Cluster, Setup
from .processes import Command, Daemon, free_address, wait_for
from .tools import Etcd, Tools

QUOTA = 8 << 30  # The most that etcd advises. Its default would stop the longer runs.

# A write that a follower passed to a dead leader hangs for seconds. Giving it up soon, and asking
# a member that survives, shows the shortest pause that any client of etcd could see.
FAILOVER_TIMEOUT = "50ms"

WITHOUT_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class EtcdCluster(Cluster):
    def __init__(self, tools: Tools, etcd: Etcd, setup: Setup, directory: Path) -> None:
        super().__init__(setup, directory)
        self.name, self.tools = etcd.name, tools
        self.addresses = [free_address() for _ in range(setup.members)]
        self.metrics = [f"http://{free_address()}" for _ in self.addresses]
        scheme = "https" if setup.tls else "http"
        peers = [f"{scheme}://{free_address()}" for _ in self.addresses]
        cluster = ",".join(f"m{index}={peer}" for index, peer in enumerate(peers))
        for index, (address, peer) in enumerate(zip(self.addresses, peers)):
            client = f"{scheme}://{address}"
            command: list[object] = [
                *(etcd.program, "--name", f"m{index}", "--data-dir", self.data[index]),
                *("--quota-backend-bytes", QUOTA),
                *("--listen-client-urls", client, "--advertise-client-urls", client),
                *("--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer),
                *("--listen-metrics-urls", self.metrics[index], "--initial-cluster", cluster),
                *("--logger", "zap", "--log-level", "error"),  # Or it logs each slow request.
                *self.tls_flags(index),
            ]
            if "--listen-client-http-urls" in etcd.help:  # gRPC is faster with a port to itself.
                command += ["--listen-client-http-urls", f"{scheme}://{free_address()}"]
            self.members.append(Daemon(command, directory / f"m{index}.log"))

    def tls_flags(self, index: int) -> Command:
        if self.certificates is None:
            return []
        certificate, key = self.certificates.pair(f"replica-{index + 1}")
        return [
            *("--cert-file", certificate, "--key-file", key),
            *("--peer-cert-file", certificate, "--peer-key-file", key),
            *("--peer-trusted-ca-file", self.certificates.authority, "--peer-client-cert-auth"),
        ]

    def metric(self, index: int, name: str) -> float | None:
        try:
            with WITHOUT_PROXY.open(self.metrics[index] + "/metrics", timeout=5) as page:
                found = re.search(rf"^{name} (\S+)$", page.read().decode(), re.MULTILINE)
        except OSError:
            return None
        return float(found[1]) if found else None

    def find_leader(self) -> int | None:
        running = [index for index, member in enumerate(self.members) if member.process]
        leading = {index: self.metric(index, "etcd_server_is_leader") for index in running}
        if None in leading.values():  # A member serves metrics only once it serves clients.
            return None
        return next((index for index in running if leading[index] == 1), None)

    def count_elections(self) -> int:
        name = "etcd_server_leader_changes_seen_total"
        return int(wait_for(f"{self.name}'s metrics", lambda: self.metric(0, name)))

    def generator(self, through_failover: bool = False) -> Command:
        index = self.leader()
        flags: list[object] = ["--tls-ca", self.certificates.authority] if self.certificates else []
        if through_failover:
            index = (index + 1) % len(self.members)
            flags += ["--timeout", FAILOVER_TIMEOUT]
        return [self.tools.etcd_load, "--endpoint", self.addresses[index], *flags]
