"""etcdctl, the Go client's locks and elections, and python3-etcd3."""

import threading
from importlib import import_module
from queue import SimpleQueue
from typing import Any
from unittest.mock import patch

from cases import expect, require
from programs import HOST, PATIENCE_SECONDS, run

from .clusters import CERTS, Cluster, Security, Shape, password, start_cluster
from .etcdctl import DEBIANS, Etcdctl
from .go_programs import go_program
from .settings import Settings, note

etcd3: Any = import_module("etcd3")  # It has no type annotations.

PYTHON_OPERATIONS = 12
GO_OPERATIONS = 300


def python_client(cluster: Cluster) -> Any:
    options: dict[str, object] = {"grpc_options": [("grpc.enable_http_proxy", 0)]}
    if cluster.shape.security != Security.NONE:
        options |= {"ca_cert": CERTS / "ca.crt"}
    if cluster.shape.security == Security.CERTIFICATES:
        options |= {"cert_cert": CERTS / "client.crt", "cert_key": CERTS / "client.key"}
    if cluster.shape.security == Security.TOKENS:
        options |= {"user": "root", "password": password("root")}
    follower = cluster.addresses[cluster.leader() - 1]
    return etcd3.client(HOST, follower.partition(":")[2], timeout=PATIENCE_SECONDS, **options)


def close(client: Any) -> None:
    """The library's watching thread has no way to end but by an exception."""
    watching = [one for one in threading.enumerate() if one.name.startswith("etcd3_watch")]
    with patch.object(threading, "excepthook"):
        client.close()
        for thread in watching:
            thread.join(PATIENCE_SECONDS)


def use_python_client(cluster: Cluster) -> None:
    client = python_client(cluster)
    responses: SimpleQueue[Any] = SimpleQueue()
    watch = client.add_watch_prefix_callback("py/", responses.put)
    client.put("py/a", "1")
    expect("a value", client.get("py/a")[0], b"1")
    expect("two swaps", [client.replace("py/a", "1", "2") for _ in range(2)], [True, False])

    lease, ask = client.lease(600), client.transactions
    done, _ = client.transaction([ask.version("py/b") == 0], [ask.put("py/b", "3", lease)], [])
    require(done, "a transaction took its failure branch")
    expect("a prefix", [value for value, _ in client.get_prefix("py/")], [b"2", b"3"])
    expect("a renewal", [reply.TTL for reply in lease.refresh()], [600])
    expect("a lease's keys", list(lease.keys), [b"py/b"])
    lease.revoke()
    expect("two deletions", [client.delete("py/a") for _ in range(2)], [True, False])

    wanted = [(b"py/a", b"1"), (b"py/a", b"2"), (b"py/b", b"3"), (b"py/b", b""), (b"py/a", b"")]
    events: list[Any] = []
    while len(events) < len(wanted):
        events += responses.get(timeout=PATIENCE_SECONDS).events
    expect("the events", [(event.key, event.value) for event in events], wanted)
    client.cancel_watch(watch)

    with client.lock("py") as lock:
        require(lock.is_acquired(), "a lock is not held")
    expect("the leader", client.status().leader.client_urls, [cluster.urls[cluster.leader()]])
    close(client)


def judge_without_go(settings: Settings) -> None:
    cluster = start_cluster(settings)
    operations = Etcdctl(DEBIANS, cluster).everyday()
    use_python_client(cluster)
    cluster.finish(operations + PYTHON_OPERATIONS, watches=2)


def judge(settings: Settings, security: Security) -> None:
    cluster = start_cluster(settings, Shape(security=security))
    current = Etcdctl(go_program("etcdctl"), cluster)
    current.move_leader()
    if security == Security.NONE:
        current.mirror()
    operations = current.everyday() + Etcdctl(DEBIANS, cluster).everyday()
    run(go_program("concurrency"), *cluster.client_flags())
    use_python_client(cluster)
    note("both versions of etcdctl, the Go client's locks and elections, and python3-etcd3 work")
    cluster.finish(operations + GO_OPERATIONS + PYTHON_OPERATIONS, watches=5)
