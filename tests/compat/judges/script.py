"""Writes a differential script: it plays each step on etcd, and keeps the step with its result."""

from . import deliberate
from .gateway import EVERY_KEY, Json, encoded
from .generator import Generator
from .player import NO_WATCHER, Player

Script = list[tuple[Json, Json]]

MEMBERS = 3
TXN_OPERATIONS_MAX = 128
REQUEST_SIZE_MAX = 3 << 19
MESSAGE_SIZE_MAX = 2 << 20
ODD_JSON = [
    *("", "{}", "{", "[]", "null", '{"key":5}', '{"key":"!"}', '{"key":null}'),
    *('{"key":"YQ"}', '{"key":"__8="}', '{"key":"\\u0059Q=="}', ' {\n"key" : "YQ==" } '),
    *('{"key":"YQ==","limit":"x"}', '{"key":"YQ==","limit":1.5}', '{"key":"YQ==","limit":null}'),
    *('{"key":"YQ==","keys_only":"yes"}', '{"key":"YQ==","sort_order":2}'),
    '{"key":"YQ==","limit":"9223372036854775808"}',
]


def put(key: str, size: int = 1) -> Json:
    return {"key": encoded(key), "value": encoded("x" * size)}


def under(prefix: str) -> Json:
    return {"key": encoded(f"{prefix}/"), "range_end": encoded(f"{prefix}0")}


class Author:
    def __init__(self, reference: Player, seed: int) -> None:
        self.reference, self.is_grpc = reference, bool(reference.channels)
        self.make = Generator(f"{seed} {self.is_grpc}")
        self.random = self.make.random
        self.script: Script = []
        self.watched = 0  # The member that has the watch stream.

    def step(self, do: str, member: int | None = None, **arguments: object) -> Json:
        member = self.random.randrange(MEMBERS) if member is None else member
        step = {"do": do, "member": member, **arguments}
        result = self.reference.play(step)
        self.script.append((step, result))
        revision = result.get("header", result).get("revision", 0)
        self.make.revision = max(self.make.revision, int(revision))
        return result

    def call(self, method: str, request: Json) -> Json:
        style = {"camel_case": True} if not self.is_grpc and self.make.chance(0.2) else {}
        reply = self.step("call", None, method=method, request=request, **style)
        if method == "Compact" and "code" not in reply:
            self.make.compacted = request["revision"]
        return reply

    def calls(self, count: int) -> None:
        for _ in range(count):
            method, request = self.make.call(self.is_grpc)
            if not deliberate.differs(method, request):
                self.call(method, request)

    def open(self, watcher: Json, notices: int = 1) -> None:
        self.watched = self.random.randrange(MEMBERS)
        self.step("open", self.watched, request={"create_request": watcher}, notices=notices)

    def create(self, watcher: Json, notices: int = 1) -> None:
        self.step("send", self.watched, request={"create_request": watcher}, notices=notices)

    def cancel(self, watcher: int, notices: int = 1) -> None:
        request = {"cancel_request": {"watch_id": watcher}}
        self.step("send", self.watched, request=request, notices=notices)

    def settle(self) -> list[int]:
        """Returns the watchers that were created since the last time."""
        result = self.step("settle", self.watched)
        return [
            int(watcher)
            for watcher in result.keys() - {"progress", NO_WATCHER}
            if any("created" in item for item in result[watcher])
        ]

    def drain(self, revision: int) -> None:
        self.step("drain", self.watched, revision=revision)

    def shared_stream(self) -> None:
        """Watcher 0 stays, because a stream without watchers answers no progress request."""
        self.open(dict(EVERY_KEY))
        self.settle()
        live: list[int] = []
        for _ in range(4):
            for _ in range(self.random.randint(1, 3)):
                self.create(self.make.watcher())
            self.calls(12)
            live += sorted(self.settle())
            if live and self.make.chance(0.6):
                self.cancel(live.pop(self.random.randrange(len(live))))
            if self.make.chance(0.4):
                self.call("Compact", self.make.compaction())
        self.cancel(1000, notices=0)
        self.create({**EVERY_KEY, "start_revision": -1})
        if self.make.compacted > 1:
            self.create({**EVERY_KEY, "start_revision": self.make.compacted - 1, "watch_id": 99}, 2)
            self.cancel(99)
        self.create({**EVERY_KEY, "start_revision": self.make.revision + 3})
        for _ in range(4):
            self.call("Put", put("a"))
        self.settle()

    def single_watcher(self) -> None:
        """All that the gateway can do. The last writes show when the watcher has had everything."""
        watcher = self.make.watcher() | {"key": encoded("a"), "range_end": encoded("c")}
        filters = watcher["filters"] = watcher.get("filters", [])[:1]
        self.open(watcher)
        self.calls(30)
        self.call("Put", put("a"))
        self.call("DeleteRange", {"key": encoded("a")})
        self.drain(self.make.revision - ("NODELETE" in filters))
        self.call("Compact", self.make.compaction())
        if self.make.compacted > 1:
            self.open({**EVERY_KEY, "start_revision": self.make.compacted - 1}, notices=2)
            self.drain(0)

    def early_progress_request(self) -> None:
        """It has no answer while a watcher has not started. One would precede the refusal."""
        self.open({**EVERY_KEY, "start_revision": self.make.revision + 5})
        self.step("send", self.watched, request={"progress_request": {}}, notices=0)
        self.create({**EVERY_KEY, "start_revision": -1})
        self.drain(0)

    def limits(self) -> None:
        puts = [{"request_put": put(f"many/{n:03}")} for n in range(TXN_OPERATIONS_MAX + 1)]
        self.call("Txn", {"success": puts})
        self.call("Txn", {"failure": puts})
        self.call("Txn", {"success": [*puts[:100], {"request_txn": {"success": puts[100:]}}]})
        self.call("Txn", {"success": puts[1:]})
        for method in ["Range", "RangeStream"] if self.is_grpc else ["Range"]:
            for limit in (0, 10, 11, 127, 128):
                self.call(method, {**under("many"), "limit": limit})
        self.call("DeleteRange", {**under("many"), "prev_kv": True})
        for size in (REQUEST_SIZE_MAX, MESSAGE_SIZE_MAX):
            self.call("Put", put("large", size + 1))
        self.call("Put", put("many/" + "long key" * 128))
        self.call("DeleteRange", under("many"))

    def fragments(self) -> None:
        for name in "abc":
            self.call("Put", put(f"large/{name}", REQUEST_SIZE_MAX // 2 - 1000))
        for fragment in (True, False):
            self.open({**under("large"), "prev_kv": True, "fragment": fragment, "filters": [0]})
            deletion = self.call("DeleteRange", under("large"))
            self.drain(int(deletion["header"]["revision"]))
            for name in "abc" * fragment:
                self.call("Put", put(f"large/{name}", REQUEST_SIZE_MAX // 2 - 1000))

    def expiry(self) -> None:
        self.open({**under("brief"), "prev_kv": True})
        self.call("LeaseGrant", {"ID": 77, "TTL": 3})
        puts = [{"request_put": {**put(f"brief/{name}"), "lease": 77}} for name in "cab"]
        self.call("Txn", {"success": puts})
        self.step("await_absence", key=encoded("brief/a"))
        self.drain(self.make.revision)
        self.call("LeaseTimeToLive", {"ID": 77})

    def write(self, rounds: int, with_expiry: bool) -> Script:
        self.call("Range", dict(EVERY_KEY))
        for _ in range(2):  # A new store takes this once.
            self.call("Compact", {"revision": 0})
        for _ in range(rounds):
            self.calls(40)
            self.shared_stream() if self.is_grpc else self.single_watcher()
        if self.is_grpc:
            self.early_progress_request()
        self.step("grant_and_revoke")
        for text in [] if self.is_grpc else ODD_JSON:
            self.step("post", method="Range", text=text)
        self.limits()
        self.fragments()
        if with_expiry:
            self.expiry()
        return self.script
