"""A client written against wire version 1 alone, as one in another language would be.

Unlike the library it can repeat a request at will, and it shows a tombstone's timestamp."""

import struct
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cases import expect
from programs import connect, wait_for
from protobuf import Fixed64, Message, encode
from replicas import STORES

GET, PUT, DEL, INCR = range(4)
OK, NOT_FOUND, UNAVAILABLE, BUSY, UNKNOWN = 0, 1, 6, 7, 10
TIMEOUT_MS = 20000


@dataclass(frozen=True)
class Request:
    store: str
    action: int
    key: bytes
    value: bytes = b""
    sequence: int = 0
    session_floor: int = 0
    attempt: int = 0


@dataclass(frozen=True)
class Reply:
    outcome: int
    version: int
    position: int
    value: bytes
    number: int


class WireClient:
    """It settles nothing, so its session keeps every result."""

    def __init__(self, id: int) -> None:
        self.id = Fixed64(1 << 63 | id)
        self.sequence = self.events = self.commit_index = 0
        self.counts: Counter[str] = Counter()

    def connect(self, address: str) -> None:
        with connect(address) as connection:
            self.stream = connection.makefile("rwb")
        self.send(encode({1: encode({1: 1, 3: self.id})}))
        hello = self.receive().messages(1)[0]
        expect(f"the outcome of the handshake ({hello.text(6)})", hello.number(5), OK)

    def send(self, frame: bytes) -> None:
        self.stream.write(struct.pack("<I", len(frame)) + frame)
        self.stream.flush()

    def receive(self) -> Message:
        frame = Message(self.stream.read(struct.unpack("<I", self.stream.read(4))[0]))
        self.commit_index = max(self.commit_index, frame.number(11))
        self.events += len(frame.messages(2))
        return frame

    def number(self, request: Request) -> Request:
        self.sequence += 1
        self.counts[request.store] += 1
        return replace(request, sequence=self.sequence, session_floor=self.commit_index)

    def attempt(self, requests: Sequence[Request]) -> dict[int, Reply]:
        self.events += 1
        frame = encode({2: encode({1: self.id, 2: self.events})})
        for one in requests:
            what = {1: one.sequence, 2: STORES.index(one.store), 3: one.action}
            how = {7: one.session_floor, 8: TIMEOUT_MS, 9: one.attempt}
            delta = {14: 2} if one.action == INCR else {}  # 1, in zigzag form.
            frame += encode({3: encode({**what, 4: one.key, 5: one.value, **how, **delta})})
        self.send(frame)
        replies: dict[int, Reply] = {}
        while len(replies) < len(requests):
            for reply in self.receive().messages(4):
                outcome, version, position = (reply.number(field) for field in (2, 3, 4))
                number = reply.number(7) // 2
                replies[reply.number(1)] = Reply(outcome, version, position, reply.data(6), number)
        return replies

    def execute(self, requests: Sequence[Request]) -> list[Reply]:
        """Sends them together, and again while that is safe and might help."""
        left = [one if one.sequence else self.number(one) for one in requests]
        sequences = [one.sequence for one in left]
        replies: dict[int, Reply] = {}

        def may_retry(one: Request) -> bool:
            outcome = replies[one.sequence].outcome
            repeatable = one.store == "raft" or one.action == GET
            return outcome in (UNAVAILABLE, BUSY) or (outcome == UNKNOWN and repeatable)

        def all_answered() -> bool:
            replies.update(self.attempt(left))
            left[:] = [replace(one, attempt=one.attempt + 1) for one in left if may_retry(one)]
            return not left

        wait_for("the requests to be served", all_answered)
        return [replies[sequence] for sequence in sequences]
