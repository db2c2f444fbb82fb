"""The deliberate differences of docs/using/etcd.md that a random request can meet. A script has no
such request, or ignores that part of the reply.
"""

from base64 import b64decode
from collections.abc import Iterator

from .gateway import EVERY_KEY, Json, encoded

A, B, C = ({"key": encoded(name)} for name in "abc")
PUT_B, DELETE_B = {"request_put": B}, {"request_delete_range": B}

# One of each kind, for a store where a, b and c were put in reverse order, under a lease. The judge
# requires that they do differ, so that nothing stays excluded without need.
EXAMPLES: list[tuple[str, Json]] = [
    ("Range", {**A, "keys_only": True}),
    ("Range", {**EVERY_KEY, "sort_target": "MOD", "limit": 1}),
    ("RangeStream", {**EVERY_KEY, "sort_target": "MOD"}),
    ("LeaseGrant", {"ID": -1, "TTL": 600}),
    ("Txn", {"success": [{"request_range": {**A, "revision": -2}}]}),
    ("Txn", {"failure": [PUT_B, {"request_delete_range": EVERY_KEY}]}),
    ("Txn", {"failure": [{"request_txn": {"success": [one]}} for one in (PUT_B, DELETE_B)]}),
]


def branches(txn: Json) -> list[list[Json]]:
    return [txn.get("success", []), txn.get("failure", [])]


def within(operation: Json, kind: str) -> Iterator[Json]:
    """The requests of this kind in an operation, at any depth."""
    if kind in operation:
        yield operation[kind]
    for branch in branches(operation.get("request_txn", {})):
        for inner in branch:
            yield from within(inner, kind)


def sorts_a_part(request: Json, is_stream: bool) -> bool:
    """Given a target and no order, etcd sorts only what it has read for a limit or a chunk."""
    has_target = request.get("sort_target", "KEY") != "KEY"
    is_cut = is_stream or request.get("limit", 0) > 0
    return has_target and request.get("sort_order", "NONE") == "NONE" and is_cut


def is_misjudged(put: Json, deletion: Json, are_nested_in_order: bool) -> bool:
    key, first, end = map(b64decode, (put["key"], deletion["key"], deletion.get("range_end", "")))
    if end == b"\0":
        return key >= first
    return are_nested_in_order and (first <= key < end if end else key == first)


def has_misjudged_overlap(operation: Json) -> bool:
    """etcd misses that a put and a delete overlap if the range has no end, or if they are in two
    nested transactions and the put is first."""
    return any(
        is_misjudged(put, deletion, i < j and "request_txn" in one and "request_txn" in other)
        for txn in within(operation, "request_txn")
        for branch in branches(txn)
        for i, one in enumerate(branch)
        for j, other in enumerate(branch)
        for put in within(one, "request_put")
        for deletion in within(other, "request_delete_range")
        if i != j
    )


def differs(method: str, request: Json) -> bool:
    if method in ("Range", "RangeStream"):
        return sorts_a_part(request, is_stream=method == "RangeStream")
    if method == "LeaseGrant":  # Lightcone keeps negative ids for the leases of single keys.
        return bool(request["ID"] < 0)
    if method != "Txn":
        return False
    # Only in a transaction does etcd take a negative revision for a compacted one.
    operation = {"request_txn": request}
    return has_misjudged_overlap(operation) or any(
        sorts_a_part(one, is_stream=False) or one.get("revision", 0) < 0
        for one in within(operation, "request_range")
    )


def ignore_leases(request: Json, reply: Json) -> None:
    """With keys_only, etcd 3.7 leaves out each key's lease."""
    for kv in reply.get("kvs", []) if request.get("keys_only") else []:
        kv.pop("lease", None)
    branch = request.get("success" if reply.get("succeeded") else "failure", [])
    for operation, response in zip(branch, reply.get("responses", [])):
        ignore_leases(*operation.values(), *response.values())
