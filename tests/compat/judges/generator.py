"""Seeded random requests, valid and not, over a few keys and leases so that they collide."""

import random
from collections.abc import Callable

from .gateway import EVERY_KEY, Json, encoded

# No more than twelve: beyond that, etcd's sort leaves equal items in no fixed order.
KEYS = [b"a", b"a\0", b"a/1", b"a/2", b"ab", b"b", b"b/1", b"c", "é".encode(), b"\0", b"\xff\xff"]
RANGE_ENDS = [*KEYS, b"\0", b"\0", b"a0", b"b0", b"d"]
VALUES = [b"", b"0", b"1", b"10", b"2", b"\0\xfe", b'"\n', b"long" * 40]
LEASES = [1, 2, 3, 2**53 + 1, 2**63 - 1, -7]
TTLS = [600, 3600, 86400, 9_000_000_000, 9_000_000_001]
TARGETS = {
    "VERSION": "version",
    "CREATE": "create_revision",
    "MOD": "mod_revision",
    "VALUE": "value",
    "LEASE": "lease",
}
FILTERS = [f"{end}_{of}_revision" for end in ("min", "max") for of in ("mod", "create")]
NESTING_MAX = 3


class Generator:
    """Its user keeps `revision` and `compacted` up to date, so that most requests are valid."""

    def __init__(self, seed: str) -> None:
        self.random = random.Random(seed)
        self.revision, self.compacted = 1, 0

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def some(self, **fields: tuple[float, object]) -> Json:
        """Each field is given with the probability that it is present."""
        return {name: value for name, (odds, value) in fields.items() if self.chance(odds)}

    def key(self) -> str:
        return "" if self.chance(0.01) else encoded(self.random.choice(KEYS))

    def span(self, range_odds: float) -> Json:
        if self.chance(range_odds / 4):
            return dict(EVERY_KEY)
        end = encoded(self.random.choice(RANGE_ENDS))
        return {"key": self.key(), **self.some(range_end=(range_odds, end))}

    def any_revision(self) -> int:
        if self.chance(0.25):
            edges = [self.compacted - 1, self.compacted, self.revision, self.revision + 1]
            return self.random.choice([*edges, -1, 2**63 - 1])
        return self.random.randint(max(self.compacted, self.revision - 30), self.revision)

    def range(self, fancy: float = 1) -> Json:
        """`fancy` scales the odds of what RangeStream refuses."""
        choice = self.random.choice
        targets: list[object] = ["KEY", "VERSION", "CREATE", "MOD", "VALUE"] * 6
        orders: list[object] = ["NONE", "ASCEND", "DESCEND"] * 10
        return self.span(0.8) | self.some(
            limit=(0.4, choice([1, 1, 2, 3, 5, 100, -1])),
            revision=(0.25, self.any_revision()),
            sort_order=(0.4 * fancy, choice([*orders, 7])),
            sort_target=(0.4 * fancy, choice([*targets, 9])),
            serializable=(0.15, True),
            keys_only=(0.2, True),
            count_only=(0.1, True),
            **{name: (0.08 * fancy, self.any_revision()) for name in FILTERS},
        )

    def put(self) -> Json:
        keeps_value, keeps_lease = self.chance(0.07), self.chance(0.07)
        return {"key": self.key()} | self.some(
            value=(0.1 if keeps_value else 1, encoded(self.random.choice(VALUES))),
            lease=(0.1 if keeps_lease else 0.25, self.random.choice(LEASES)),
            prev_kv=(0.4, True),
            ignore_value=(keeps_value, True),
            ignore_lease=(keeps_lease, True),
        )

    def delete(self) -> Json:
        return self.span(0.2) | self.some(prev_kv=(0.5, True))

    def compare(self) -> Json:
        choice = self.random.choice
        target = choice(list(TARGETS))
        operands: dict[str, object] = {
            "version": choice([0, 1, 2, 3, -1]),
            "create_revision": choice([0, self.any_revision()]),
            "mod_revision": choice([0, self.any_revision()]),
            "value": encoded(choice(VALUES)),
            "lease": choice([0, 0, *LEASES]),
        }
        field = choice(list(operands)) if self.chance(0.05) else TARGETS[target]
        result = choice(["EQUAL", "GREATER", "LESS", "NOT_EQUAL"])
        operand = self.some(**{field: (0.95, operands[field])})
        return {**self.span(0.25), "target": target, "result": result, **operand}

    def operation(self, depth: int) -> Json:
        kinds: list[tuple[float, Callable[[], Json]]] = [
            (4, lambda: {"request_put": self.put()}),
            (4, lambda: {"request_range": self.range()}),
            (1.5, lambda: {"request_delete_range": self.delete()}),
            (1.5 * (depth < NESTING_MAX), lambda: {"request_txn": self.txn(depth + 1)}),
            (0.03, dict),
        ]
        return self.random.choices(kinds, [weight for weight, _ in kinds])[0][1]()

    def txn(self, depth: int = 0) -> Json:
        choice = self.random.choice
        return {
            "compare": [self.compare() for _ in range(choice([0, 1, 1, 1, 2]))],
            "success": [self.operation(depth) for _ in range(choice([0, 1, 2, 3, 4]))],
            "failure": [self.operation(depth) for _ in range(choice([0, 1, 1, 2]))],
        }

    def compaction(self) -> Json:
        return {"revision": self.any_revision(), **self.some(physical=(0.3, True))}

    def call(self, streams: bool) -> tuple[str, Json]:
        """Any call but a compaction. `streams` allows RangeStream."""
        lease = {"ID": self.random.choice(LEASES)}
        kinds: list[tuple[float, str, Callable[[], Json]]] = [
            (25, "Put", self.put),
            (25, "Range", self.range),
            (8 * streams, "RangeStream", lambda: self.range(fancy=0.2)),
            (5, "DeleteRange", self.delete),
            (25, "Txn", self.txn),
            (7, "LeaseGrant", lambda: {**lease, "TTL": self.random.choice(TTLS)}),
            (2, "LeaseRevoke", lambda: lease),
            (2, "LeaseKeepAlive", lambda: lease),
            (4, "LeaseTimeToLive", lambda: lease | self.some(keys=(0.7, True))),
            (1, "LeaseLeases", dict),
        ]
        _, method, make = self.random.choices(kinds, [kind[0] for kind in kinds])[0]
        return method, make()

    def watcher(self) -> Json:
        """Its start is neither compacted nor in the future."""
        past = self.random.randint(max(1, self.compacted, self.revision - 40), self.revision)
        filters = self.random.choice([["NOPUT"], ["NODELETE"], ["NOPUT", "NODELETE"]])
        return self.span(0.7) | self.some(
            start_revision=(0.5, self.random.choice([past, past, max(1, self.compacted)])),
            prev_kv=(0.5, True),
            filters=(0.3, filters),
            fragment=(0.2, True),
            watch_id=(0.3, self.random.randint(1, 6)),
        )
