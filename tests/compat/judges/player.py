"""Plays the steps of a differential script on a cluster, and returns what may be compared.

A step is a dictionary whose `do` names a method of `Player`. Its result leaves out only what
rightly differs between two runs of etcd, and the deliberate differences of docs/using/etcd.md.
"""

import queue
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from http.client import HTTPException
from json import JSONDecodeError
from typing import Any

from programs import wait_for

from . import deliberate
from .channel import Channel
from .clusters import Cluster
from .gateway import Json, Responses, encoded

IDENTITIES = ("cluster_id", "member_id", "raft_term")
SILENCE_SECONDS_MAX = 10
PROGRESS_RETRY_SECONDS = 0.25
NO_WATCHER = "-1"


def comparable(value: Any) -> Any:
    if isinstance(value, list):
        return [comparable(item) for item in value]
    if not isinstance(value, dict):
        return value
    return {name: "set" if name in IDENTITIES else comparable(value[name]) for name in value}


def comparable_reply(method: str, reply: Json) -> Json:
    reply = comparable(reply)
    if "code" in reply and reply.get("error") == reply["message"]:
        del reply["error"]  # Deliberate: the gateway repeats the message for older clients.
    if method == "LeaseTimeToLive" and 0 < int(reply.get("TTL", 0)) <= int(reply["grantedTTL"]):
        reply["TTL"] = "running"
    for unordered in {"keys", "leases"} & reply.keys():
        reply[unordered].sort(key=str)
    return reply


def revision_of(event: Json) -> int:
    return int(event["kv"]["mod_revision"])


class Stream:
    """The responses of a watch stream, sorted by watcher. Events may be batched in any way."""

    def __init__(self, responses: Responses) -> None:
        self.cancel = responses.cancel
        self.arrived: queue.SimpleQueue[Json] = queue.SimpleQueue()
        self.items: dict[str, list[Any]] = {}
        self.delivered: dict[str, int] = {}  # The revision up to which a watcher has had it all.
        self.notices = 0  # Responses that create or cancel.
        self.progress = 0
        self.fragment: Json | None = None
        threading.Thread(target=self.receive, args=(responses.items,), daemon=True).start()

    def receive(self, responses: Iterator[Json]) -> None:
        with suppress(OSError, HTTPException, JSONDecodeError):  # How `cancel` ends a gateway's.
            for response in responses:
                self.arrived.put(response)

    def add(self, response: Json) -> None:
        watcher = response.get("watch_id", "0")
        items = self.items.setdefault(watcher, [])
        if self.fragment is not None:
            if watcher != self.fragment.get("watch_id", "0"):
                items.append("a response between the fragments of another")
            response["events"] = self.fragment["events"] + response.get("events", [])
        elif response.get("fragment"):
            items.append("in fragments")
        self.fragment = response if response.get("fragment") else None
        if self.fragment is not None:
            return
        if events := response.get("events"):
            if revision_of(events[0]) <= self.delivered.get(watcher, 0):
                items.append("events of a revision that was already complete")
            if revision_of(events[-1]) > int(response["header"]["revision"]):
                items.append("events from after the header's revision")
            self.delivered[watcher] = revision_of(events[-1])
            items += events
        elif response.keys() == {"header", "watch_id"} and watcher == NO_WATCHER:
            self.progress = int(response["header"]["revision"])
            self.delivered = dict.fromkeys(self.delivered, self.progress)
        else:
            self.notices += 1
            self.delivered[watcher] = 0
            items.append(comparable(response))

    def wait(self, is_done: Callable[[], bool], prod: Callable[[], None] = lambda: None) -> None:
        for _ in range(round(SILENCE_SECONDS_MAX / PROGRESS_RETRY_SECONDS)):
            prod()
            with suppress(queue.Empty):
                while not is_done():
                    self.add(self.arrived.get(timeout=PROGRESS_RETRY_SECONDS))
                return
        self.items.setdefault("stream", []).append("silence")

    def take(self) -> Json:
        items, self.items = self.items, {}
        return {watcher: items[watcher] for watcher in items if items[watcher]}


def in_camel_case(value: Any) -> Any:
    """The gateway's other spelling of a request."""
    if isinstance(value, list):
        return [in_camel_case(item) for item in value]
    if not isinstance(value, dict):
        return str(value) if type(value) is int and abs(value) > 9 else value
    spelled = {re.sub("_(.)", lambda it: it[1].upper(), name): value[name] for name in value}
    return {"unheard_of": [{}], **{name: in_camel_case(spelled[name]) for name in spelled}}


class Player:
    def __init__(self, cluster: Cluster, protocol: str) -> None:
        self.gateways = cluster.gateways
        self.channels = [Channel(at) for at in cluster.addresses] if protocol == "grpc" else []
        self.requests: queue.SimpleQueue[Json | None] = queue.SimpleQueue()
        self.stream = Stream(Responses(iter([]), lambda: None))
        self.member = 0

    def play(self, step: Json) -> Json:
        arguments = dict(step)
        self.member = arguments.pop("member") % len(self.gateways)
        result: Json = getattr(self, arguments.pop("do"))(**arguments)
        return result

    def ask(self, method: str, request: Json) -> Json:
        if self.channels:
            return self.channels[self.member].call(method, request)
        return self.gateways[self.member].call(method, request)

    def catch_up(self) -> Json:
        """Before a request that the member answers from its own state."""
        request: Json = {"key": encoded("any")}
        now = self.ask("Range", request)["header"]["revision"]
        local = {**request, "serializable": True}
        wait_for("a member", lambda: bool(self.ask("Range", local)["header"]["revision"] == now))
        return {"revision": now}

    def call(self, method: str, request: Json, camel_case: bool = False) -> Json:
        only_compares = method == "Txn" and not any(deliberate.branches(request))
        if "serializable" in str(request) or only_compares or method.startswith("Lease"):
            self.catch_up()
        reply = self.ask(method, in_camel_case(request) if camel_case else request)
        deliberate.ignore_leases(request, reply)
        return comparable_reply(method, reply)

    def post(self, method: str, text: str) -> Json:
        """The wording of an error in the JSON is that of the server's parser."""
        reply = comparable_reply(method, self.gateways[self.member].call(method, text))
        return {**reply, "message": "some"} if reply.get("message") else reply

    def grant_and_revoke(self) -> Json:
        """A lease whose id is the server's choice."""
        granted = comparable(self.ask("LeaseGrant", {"TTL": 600}))
        revoked = self.call("LeaseRevoke", {"ID": granted["ID"]})
        return {"granted": {**granted, "ID": int(granted["ID"]) > 0}, "revoked": revoked}

    def await_absence(self, key: str) -> Json:
        wait_for("a lease to expire", lambda: "kvs" not in self.ask("Range", {"key": key}))
        return self.catch_up()

    def open(self, request: Json, notices: int = 1) -> Json:
        """Replaces the watch stream. Later steps on it must name the same member."""
        self.catch_up()
        self.requests.put(None)
        with suppress(OSError):  # The server may have closed it.
            self.stream.cancel()
        self.requests = queue.SimpleQueue()
        if self.channels:
            self.stream = Stream(self.channels[self.member].watch(self.requests))
        else:
            self.stream = Stream(self.gateways[self.member].watch(request))
        return self.send(request, notices)

    def send(self, request: Json, notices: int) -> Json:
        """Waits for so many responses that create or cancel. A later step returns them."""
        self.catch_up()
        wanted = self.stream.notices + notices
        self.requests.put(request)
        self.stream.wait(lambda: self.stream.notices >= wanted)
        return {}

    def settle(self) -> Json:
        """Returns what came before the answer to a progress request."""
        now, self.stream.progress = int(self.catch_up()["revision"]), 0
        self.stream.wait(
            lambda: self.stream.progress >= now, lambda: self.requests.put({"progress_request": {}})
        )
        return {**self.stream.take(), "progress": self.stream.progress}

    def drain(self, revision: int) -> Json:
        """Returns what came until the only watcher had this revision."""
        self.stream.wait(lambda: max(self.stream.delivered.values(), default=0) >= revision)
        return {**self.stream.take(), "progress": self.stream.progress}
