"""Data directories, backups and collectors' directories that the release wrote.

tests/cluster/format_test.c keeps older formats, and refuses a newer data directory."""

import random
import shutil
import signal
from dataclasses import replace
from pathlib import Path

from cases import case, expect, require
from programs import finish, reserve_address, run, start, wait_for
from releases import Build
from replicas import STORES, Cluster, audit
from wire_client import DEL, GET, INCR, NOT_FOUND, OK, PUT, Reply, Request, WireClient

KEY_COUNT = 100
KEY_SIZE_MAX = 511
LARGE_VALUE_SIZE = 300_000
VERSION_OFFSET = 8  # In a backup and in a trace file.


class Contents:
    """Writes to all four stores, and remembers what each key must then hold."""

    def __init__(self) -> None:
        self.client, self.random = WireClient(1), random.Random(1)
        self.written: dict[tuple[str, bytes], tuple[Request, Reply]] = {}
        self.increments: list[tuple[Request, Reply]] = []

    def execute(self, requests: list[Request]) -> None:
        for request, reply in zip(requests, self.client.execute(requests)):
            expect(f"the outcome of writing {request.key!r} on {request.store}", reply.outcome, OK)
            self.written[request.store, request.key] = request, reply

    def write(self, cluster: Cluster, part: bytes) -> None:
        """Adds keys of its own, and overwrites or deletes some that were there."""
        self.client.connect(cluster.replicas[1].address)
        earlier = [one for one, _ in self.written.values() if one.action == PUT]
        values = {b"%s/%d" % (part, i): self.random.randbytes(i) for i in range(KEY_COUNT)}
        values[part.ljust(KEY_SIZE_MAX, b"\xff")] = self.random.randbytes(LARGE_VALUE_SIZE)
        fresh = [Request(store, PUT, *pair) for store in STORES for pair in values.items()]
        self.execute(fresh + [replace(one, value=part) for one in earlier[1::7]])
        self.execute([Request(one.store, DEL, one.key) for one in (earlier[2::7] + fresh[3::7])])
        increment = self.client.number(Request("raft", INCR, b"counter"))
        self.increments.append((increment, self.client.execute([increment])[0]))

    def read_back(self, address: str, with_tombstones: bool = True) -> None:
        self.client.connect(address)
        reads = [Request(store, GET, key) for store, key in self.written]
        for (write, result), found in zip(self.written.values(), self.client.execute(reads)):
            what = f"{write.key[:20]!r} on {write.store}"
            wanted = (OK if write.action == PUT else NOT_FOUND, result.version, write.value)
            expect(what, (found.outcome, found.version, found.value), wanted)
            if write.store != "raft" and with_tombstones:
                expect(f"the timestamp of {what}", found.position, result.position)
        counter = self.client.execute([Request("raft", GET, b"counter")])[0]
        expect("the counter", counter.value, b"%d" % len(self.increments))

    def retry_increments(self, address: str) -> None:
        self.client.connect(address)
        for request, first in self.increments:
            again = self.client.execute([replace(request, attempt=100)])[0]
            expect("the result of a repeated increment", again, first)


def reopen_after(how: signal.Signals, old: Build, new: Build) -> None:
    cluster, contents = Cluster(), Contents()
    cluster.start(old)
    contents.write(cluster, b"checkpointed")
    cluster.cli(old, "status", "--verify")  # It makes each replica write a checkpoint.
    contents.write(cluster, b"logged")
    cluster.stop(how)

    cluster.start(new)
    for replica in cluster.replicas.values():
        contents.retry_increments(replica.address)
        contents.read_back(replica.address)
    contents.write(cluster, b"new")
    contents.read_back(cluster.replicas[2].address)
    cluster.cli(new, "status", "--verify")
    cluster.stop()

    # The collector went on in the release's directory, and the spools hold both releases' events.
    collected = audit(new, "traces")
    expect("the count of operations in the spools", audit(new, *Path().glob("data-*")), collected)
    for store, count in collected.items():
        expect(f"the count of operations on {store}", count, contents.client.counts[store])


@case
def data_directories_open_after_a_clean_stop(old: Build, new: Build) -> None:
    reopen_after(signal.SIGTERM, old, new)


@case
def data_directories_open_after_kill_9(old: Build, new: Build) -> None:
    reopen_after(signal.SIGKILL, old, new)


@case
def a_cluster_that_a_page_split_has_stopped_starts_with_all_its_data(
    old: Build, new: Build
) -> None:
    """The release's LMDB cannot split the page that these keys share."""
    first = [(b"a%02d" % n).ljust(266, b"x") for n in range(13)] + [b"z%02d" % n for n in range(18)]
    second = [(b"a03y%d" % n).ljust(244, b"y") for n in range(4)]
    cluster, client, value = Cluster(), WireClient(1), b"v" * 1500
    cluster.start(old)
    client.connect(cluster.replicas[1].address)
    for keys in (first, second):
        cluster.cli(old, "status", "--verify")  # It makes each replica write a checkpoint.
        replies = client.execute([Request("raft", PUT, key, value) for key in keys])
        expect("the outcomes of the puts", {reply.outcome for reply in replies}, {OK})
    verify = start(old.program("kv-cli"), *cluster.client_flags, "status", "--verify")

    def stopped() -> int:
        return sum("MDB_PAGE_FULL" in each.log.read_text() for each in cluster.replicas.values())

    wait_for("the page split to stop a majority", lambda: stopped() >= 2)
    for process in [verify, *(daemon.process for daemon in cluster.daemons)]:
        assert process is not None
        process.kill()
        process.wait()
    for daemon in cluster.daemons:
        daemon.process = None

    cluster.start(new)
    cluster.cli(new, "status", "--verify")
    for replica in cluster.replicas.values():
        client.connect(replica.address)
        replies = client.execute([Request("raft", GET, key) for key in first + second])
        expect(f"the values at {replica.name}", {reply.value for reply in replies}, {value})
    cluster.stop()


def files() -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in Path("data-1").iterdir() if path.is_file()}


def require_refusal(build: Build, flags: list[object], why: str) -> None:
    before = files()
    message = finish(start(build.program("kv-server"), *flags), code=1)[1]
    require(why in message, f"it is refused with: {message}")
    require(files() == before, f"the directory was changed before: {message}")


@case
def a_refused_start_migrates_nothing(old: Build, new: Build) -> None:
    cluster, contents = Cluster(size=1), Contents()
    cluster.start(old)
    contents.write(cluster, b"checkpointed")
    cluster.cli(old, "status", "--verify")
    cluster.stop()
    flags, database = cluster.replicas[1].flags, Path("data-1/state.mdb")
    segment = max(Path("data-1").glob("log-*"))
    segment.rename("aside")
    require_refusal(new, flags, "missing")
    Path("aside").rename(segment)

    # The release's database is put back, once the log no longer reaches back to it.
    stale = database.read_bytes()
    flags += ["--log-size", "64KiB"]
    cluster.start(new)
    contents.write(cluster, b"new")
    wait_for("the release's log to go", lambda: not segment.exists())
    cluster.stop()
    manifest = database.read_bytes()
    database.write_bytes(stale)
    require_refusal(new, flags, "state.mdb is stale")
    database.write_bytes(manifest)
    cluster.start(new)
    contents.read_back(cluster.replicas[1].address)
    cluster.stop()


@case
def a_migration_without_room_says_so_and_changes_nothing(old: Build, new: Build) -> None:
    cluster, contents = Cluster(size=1), Contents()
    cluster.start(old)
    contents.write(cluster, b"checkpointed")
    cluster.cli(old, "status", "--verify")
    cluster.stop()

    before = files()
    # A limit on the size of files cuts a write short, as a full disk does.
    limited = ["prlimit", f"--fsize={LARGE_VALUE_SIZE // 2}", new.program("kv-server")]
    message = finish(start(*limited, *cluster.replicas[1].flags), code=1)[1]
    require("MiB free to be converted" in message, f"it is refused with: {message}")
    require(files() == before, "the directory was changed")
    cluster.start(new)
    contents.read_back(cluster.replicas[1].address)
    cluster.stop()


@case
def both_releases_give_a_state_of_several_pieces_the_same_hash(old: Build, new: Build) -> None:
    cluster = Cluster()
    cluster.start(old)
    cluster.bench(old, "--keys", 5000, "--value-size", "1KiB", "--preload", "--count", 1000)
    cluster.replicas[1].stop()
    cluster.replicas[1].start(new)
    cluster.replicas[1].await_ready()
    cluster.cli(old, "status", "--verify")
    cluster.stop()


def make_backup(old: Build) -> Contents:
    cluster, contents = Cluster(size=1), Contents()
    cluster.start(old)
    contents.write(cluster, b"first")
    contents.write(cluster, b"second")
    cluster.cli(old, "backup", "backup")
    cluster.stop()
    return contents


@case
def a_backup_restores(old: Build, new: Build) -> None:
    contents = make_backup(old)
    shutil.rmtree("data-1")
    shutil.rmtree("traces")
    cluster = Cluster()
    for id in cluster.replicas:
        run(new.program("kv-server"), "restore", "backup", "--data-dir", f"data-{id}")
    cluster.start(new)
    contents.client = WireClient(2)  # A restored cluster is a new one, with no sessions.
    for replica in cluster.replicas.values():
        contents.read_back(replica.address, with_tombstones=False)
    contents.write(cluster, b"new")
    contents.read_back(cluster.replicas[2].address, with_tombstones=False)
    cluster.cli(new, "status", "--verify")
    cluster.stop()


@case
def a_newer_backup_or_collectors_directory_is_refused_untouched(old: Build, new: Build) -> None:
    make_backup(old)
    restore = [new.program("kv-server"), "restore", "backup", "--data-dir", "restored"]
    collect = [new.program("kv-collector"), "--dir", "traces", "--listen", reserve_address()]
    for path, command in ((Path("backup"), restore), (max(Path().glob("traces/*.trace")), collect)):
        newer = bytearray(path.read_bytes())
        newer[VERSION_OFFSET] = 200
        path.write_bytes(newer)
        message = finish(start(*command), code=1)[1]
        require("format 200 is newer than" in message, f"{path} is refused with: {message}")
        require(path.read_bytes() == newer, f"{path} was changed")
    expect("what the refused backup left", list(Path().glob("restored/*")), [])
