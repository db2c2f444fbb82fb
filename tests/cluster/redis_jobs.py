"""Everyday jobs under contention and failure, through Python's client with its default settings.

    redis_jobs.py JOB LEADER_PID LEADER_PORT PORT OTHER_PORT
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import redis  # type: ignore

leader_pid, *ports = map(int, sys.argv[2:])
replicas = [redis.Redis("127.0.0.1", port) for port in ports]
leader, client, other = replicas
pool = ThreadPoolExecutor(16)


def failover() -> None:
    def by_pipeline() -> None:
        first, second = client.pipeline().incr("piped").incr("piped too").execute()
        assert first == second

    def by_transaction() -> None:
        def add(pipe: redis.client.Pipeline) -> None:
            count = int(pipe.get("watched") or 0)
            pipe.multi()
            pipe.set("watched", count + 1)

        client.transaction(add, "watched")

    def by_lock() -> None:
        with client.lock("lock"):
            client.set("locked", int(client.get("locked") or 0) + 1)

    def by_expiring_lock() -> None:
        with client.lock("expiring lock", timeout=60) as lock:
            lock.extend(10)
            assert 60_000 < client.pttl("expiring lock") <= 70_000
            client.set("expiring", int(client.get("expiring") or 0) + 1)

    jobs = dict(
        piped=by_pipeline, watched=by_transaction, locked=by_lock, expiring=by_expiring_lock
    )
    is_killed = threading.Event()

    def repeat(job: Callable[[], None]) -> int:
        count = 0
        while not is_killed.is_set():
            job()
            count += 1
        for _ in range(5):
            job()
        return count + 5

    counts = {key: [pool.submit(repeat, job) for _ in range(2)] for key, job in jobs.items()}
    try:
        while min(int(count or 0) for count in leader.mget(list(jobs))) < 5:
            assert not any(
                each.done() and each.result() for pair in counts.values() for each in pair
            )
        os.kill(leader_pid, signal.SIGKILL)
    finally:
        is_killed.set()
    for key, pair in counts.items():
        assert sum(each.result() for each in pair) == int(other.get(key)), key
    try:
        leader.get("piped")
        sys.exit("the leader still answers")
    except redis.ConnectionError:
        pass


def storm() -> None:
    """Scripts get through though their key changes all the time, and no increment is lost."""
    slow = "local n = redis.call('get', KEYS[1]) for i = 1, 1e5 do end "
    slow += "return redis.call('set', KEYS[1], n + 1e9)"
    is_over = threading.Event()

    def count_up(replica: redis.Redis) -> int:
        count = 0
        while not is_over.is_set():
            pipe = replica.pipeline(transaction=False)
            for _ in range(10):
                pipe.incr("hot")
            count += len(pipe.execute())
        return count

    counts = [pool.submit(count_up, replica) for replica in 3 * [leader, other]]
    try:
        while int(client.get("hot") or 0) < 100:
            pass
        for _ in range(5):
            scripts = [pool.submit(replica.eval, slow, 1, "hot") for replica in replicas]
            assert [each.result() for each in scripts] == 3 * [b"OK"]
            client.pipeline().append("log", "x").incr("hot").decr("hot").execute()
    finally:
        is_over.set()
    assert sum(each.result() for each in counts) + 15 * 10**9 == int(client.get("hot"))
    assert client.get("log") == b"xxxxx"


def phantoms() -> None:
    """Each script writes a key of its own, so only its listing can make it conflict."""

    def run_all(script: str) -> int:
        return sum(pool.map(lambda i: replicas[i % 3].eval(script, 0, f"seat/{i}") or 0, range(12)))

    take = "if #redis.call('keys', 'seat/*') < 5 then return redis.call('incr', ARGV[1]) end"
    assert run_all(take) == client.dbsize() == 5
    leave = "if redis.call('dbsize') > 2 then return redis.call('del', ARGV[1]) end"
    assert run_all(leave) == 3 and client.dbsize() == 2


def bulk() -> None:
    """More than one page, one fetch and one turn."""
    keys = [f"key/{i:05}".encode() for i in range(10_000)]
    pipe = client.pipeline()
    for key in keys:
        pipe.set(key, key)
    assert all(pipe.execute())
    for key in keys:
        pipe.get(key)
    assert pipe.execute() == keys
    assert other.keys("key/*") == keys and other.keys("*99") == keys[99::100]

    large = {f"large/{i}": bytes([i]) * (3 << 19) for i in range(3)}
    for name, value in large.items():
        client.set(name, value)
        pipe.get(name)
    assert pipe.execute() == list(large.values())

    pipe.watch("brief")
    assert other.flushdb() and other.set("brief", 1) and other.delete("brief")
    pipe.multi()
    try:
        pipe.set("never", 1).execute()
        sys.exit("WATCH missed a key that came and went")
    except redis.WatchError:
        assert client.dbsize() == 0


def expiry() -> None:
    for writer in replicas:
        for reader in replicas:
            sent = time.monotonic()
            writer.set("brief", 1, px=100)
            answered = time.monotonic()
            while True:
                asked = time.monotonic()
                if reader.get("brief") is None:
                    break
                assert asked < answered + 0.102, "it was read after its time"
            assert time.monotonic() > sent + 0.098, "it was gone before its time"

    pipe = client.pipeline()
    client.set("brief", 1, px=500)
    pipe.watch("brief")
    was_there = pipe.exists("brief")
    while other.exists("brief"):
        time.sleep(0.01)
    pipe.multi()
    try:
        pipe.set("never", 1).execute()
        assert not was_there, "WATCH missed an expiry"
    except redis.WatchError:
        assert client.get("never") is None


globals()[sys.argv[1]]()
print("done")
