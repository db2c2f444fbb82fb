"""The everyday commands of etcdctl."""

import json
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cases import expect, require
from programs import finish, run, start, wait_for
from replicas import directory

from .clusters import Cluster, Etcd, Security, Shape
from .gateway import EVERY_KEY

DEBIANS = Path("/usr/bin/etcdctl")
PATIENT = ["--dial-timeout=30s", "--command-timeout=30s"]


class Etcdctl:
    def __init__(self, program: Path, cluster: Cluster) -> None:
        self.program, self.cluster = program, cluster
        self.count = 0  # Of the commands that reached the store.

    def command(self, line: str, user: str = "root", member: int | None = None) -> list[object]:
        flags = self.cluster.client_flags(user)
        if member is not None:
            flags[0] = f"--endpoints={self.cluster.urls[member]}"
        return [self.program, *PATIENT, *flags, *line.split()]

    def __call__(self, line: str, stdin: str = "", member: int | None = None) -> str:
        return run(*self.command(line, member=member), stdin=stdin)

    def prints(self, line: str, words: str, stdin: str = "") -> None:
        expect(f"the output of '{line}'", self(line, stdin).split(), words.split())
        self.count += 1

    def fails(self, line: str, message: str, user: str = "root") -> None:
        process = start(*self.command(line, user))
        said = "".join(process.communicate())
        require(process.returncode != 0 and message in said, f"'{line}' says {said}")

    @contextmanager
    def running(self, line: str) -> Iterator[Path]:
        """Yields the file that has its output."""
        with open("etcdctl.out", "w") as out:
            process = start(*self.command(line), out=out, is_daemon=True)
        yield Path("etcdctl.out")
        process.send_signal(signal.SIGINT)
        process.communicate()

    def keys(self) -> None:
        self.prints("put fruit/apple red", "OK")
        old = self.cluster.revision()
        self.prints("put fruit/apple green --prev-kv", "OK fruit/apple red")
        self.prints("put fruit/pear brown", "OK")
        self.prints("get fruit/ --prefix", "fruit/apple green fruit/pear brown")
        self.prints("get fruit/ --prefix --keys-only --order=DESCEND --limit=1", "fruit/pear")
        self.prints(f"get fruit/apple --rev={old} --print-value-only", "red")
        self.fails(f"get fruit/apple --rev={old + 100}", "required revision is a future revision")
        txn = 'value("fruit/pear") = "brown"\n\nput fruit/pear gone\n\nget fruit/pear\n\n'
        self.prints("txn", "SUCCESS OK", txn)
        self.prints("txn", "FAILURE fruit/pear gone", txn)
        with self.running(f"watch fruit/apple --rev={old + 1} --prev-kv") as out:
            self.prints("del fruit/ --prefix", "2")
            wanted = "PUT fruit/apple red fruit/apple green DELETE fruit/apple green fruit/apple"
            wait_for(
                f"a watch to print {wanted}", lambda: out.read_text().split() == wanted.split()
            )
        self.prints(f"compaction {old + 1}", f"compacted revision {old + 1}")
        self.fails(f"get fruit/apple --rev={old}", "required revision has been compacted")

    def leases(self) -> None:
        lease = self("lease grant 600").split()[1]
        self.prints(f"put leased value --lease={lease}", "OK")
        self.prints(f"lease keep-alive --once {lease}", f"lease {lease} keepalived with TTL(600)")
        require("keys([leased])" in self(f"lease timetolive {lease} --keys"), "no key is attached")
        require(lease in self("lease list"), "the lease is not listed")
        self.prints(f"lease revoke {lease}", f"lease {lease} revoked")
        self.prints("get leased", "")
        self.fails(f"lease revoke {lease}", "requested lease not found")

    def coordination(self) -> None:
        self.prints("lock door echo inside", "inside")
        with self.running("elect chair me") as out:
            wait_for("a campaign to be won", lambda: out.read_text().endswith("\nme\n"))
        self.prints("get chair --prefix", "")

    def maintenance(self) -> None:
        cluster = self.cluster
        members = json.loads(self("member list -w json"))["members"]
        expect("the members", sorted(one["clientURLs"][0] for one in members), sorted(cluster.urls))
        health = "".join(finish(start(*self.command("endpoint health"))))
        expect("the number of healthy members", health.count("is healthy"), len(members))
        statuses = [one["Status"] for one in json.loads(self("endpoint status -w json"))]
        expect("the number of leaders", len({one["leader"] for one in statuses}), 1)

        def hashes() -> set[int]:
            return {
                one["HashKV"].get("hash") for one in json.loads(self("endpoint hashkv -w json"))
            }

        self.prints("put hashed before", "OK")
        before = hashes()
        self.prints("put hashed after", "OK")
        wait_for(
            "the hashes to change and agree", lambda: len(now := hashes()) == 1 and now - before
        )
        expect("the alarms", self("alarm list"), "")
        expect("the number defragmented", self("defrag").count("Finished"), len(members))

    def move_leader(self) -> None:
        leader = self.cluster.leader()
        heir = (leader + 1) % self.cluster.shape.size
        self(
            f"move-leader {int(self.cluster.status(heir)['header']['member_id']):x}", member=leader
        )
        expect("the leader", self.cluster.leader(), heir)

    def roles(self) -> None:
        self.prints("put shared value", "OK")
        expect("a reader's get", run(*self.command("get shared", "reader")), "shared\nvalue\n")
        self.fails("put shared other", "permission denied", "reader")
        self.fails("get shared --user=root:wrong", "authentication failed")
        self.fails("get shared --user=", "user name is empty")

    def mirror(self) -> None:
        """Into a real etcd: first the keys that exist, and then the changes."""
        with directory("mirror"):
            target = Etcd(Shape(size=1)).begin()

        def is_equal() -> bool:
            replies = [one.gateways[0].must("Range", EVERY_KEY) for one in (self.cluster, target)]
            pairs = [[(kv["key"], kv.get("value")) for kv in one.get("kvs", [])] for one in replies]
            return pairs[0] == pairs[1]

        self.prints("put mirrored early", "OK")
        with self.running(f"make-mirror {target.urls[0]}"):
            wait_for("the mirror to have the keys", is_equal)
            self.prints("put mirrored/late value", "OK")
            self.prints("del mirrored", "1")
            wait_for("the mirror to have the changes", is_equal)
        target.finish(0)

    def everyday(self) -> int:
        self.keys()
        self.leases()
        self.coordination()
        self.maintenance()
        if self.cluster.shape.security == Security.TOKENS:
            self.roles()
        return self.count
