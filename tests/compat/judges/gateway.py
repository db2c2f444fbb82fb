"""etcd's JSON gateway, as a client sees it."""

import base64
import http.client
import json
import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from cases import require
from programs import PATIENCE_SECONDS

Json = dict[str, Any]

PATHS = {
    "Range": "kv/range",
    "Put": "kv/put",
    "DeleteRange": "kv/deleterange",
    "Txn": "kv/txn",
    "Compact": "kv/compaction",
    "Watch": "watch",
    "LeaseGrant": "lease/grant",
    "LeaseRevoke": "lease/revoke",
    "LeaseKeepAlive": "lease/keepalive",
    "LeaseTimeToLive": "lease/timetolive",
    "LeaseLeases": "lease/leases",
    "Status": "maintenance/status",
    "Authenticate": "auth/authenticate",
}


def encoded(data: str | bytes) -> str:
    return base64.b64encode(data.encode() if isinstance(data, str) else data).decode()


EVERY_KEY = {"key": encoded("\0"), "range_end": encoded("\0")}


class Responses(NamedTuple):
    items: Iterator[Json]
    cancel: Callable[[], object]  # It may be called while another thread waits for an item.


class Gateway:
    def __init__(self, url: str, tls: ssl.SSLContext | None = None) -> None:
        self.url, self.tls = url, tls
        self.headers: dict[str, str] = {}

    def post(self, method: str, request: Json | str) -> http.client.HTTPConnection:
        """A request that is a string goes as it is."""
        address = urlsplit(self.url).netloc
        connection = http.client.HTTPConnection(address, timeout=PATIENCE_SECONDS)
        if self.tls is not None:
            connection = http.client.HTTPSConnection(
                address, timeout=PATIENCE_SECONDS, context=self.tls
            )
        body = request if isinstance(request, str) else json.dumps(request)
        connection.request("POST", f"/v3/{PATHS[method]}", body.encode(), self.headers)
        return connection

    def call(self, method: str, request: Json | str) -> Json:
        """Returns the reply, or the error with its HTTP `status`."""
        with closing(self.post(method, request)) as connection:
            response = connection.getresponse()
            reply: Json = json.loads(response.read())
        return reply if response.status == 200 else {**reply, "status": response.status}

    def must(self, method: str, request: Json) -> Json:
        reply = self.call(method, request)
        require("code" not in reply, f"{method} at {self.url} gives {reply}")
        return reply

    def revision(self) -> int:
        return int(self.must("Range", {"key": encoded("any")})["header"]["revision"])

    def watch(self, request: Json) -> Responses:
        connection = self.post("Watch", request)
        messages = (json.loads(line) for line in connection.getresponse() if line.strip())
        results = (message.get("result", message) for message in messages)
        return Responses(results, lambda: connection.sock.shutdown(socket.SHUT_RDWR))
