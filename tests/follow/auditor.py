"""kv-audit --follow beside a cluster in the current directory."""

import json
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Any

from programs import wait_for
from releases import Build
from replicas import Daemon

STATE = "audit/state"


class Auditor(Daemon):
    def __init__(self, *flags: object, certs: Path | None = None) -> None:
        super().__init__("kv-audit", "auditor", certs, "--follow", "traces", *flags)
        at = self.flags.index("--listen")
        del self.flags[at : at + 2]

    def begin(self, build: Build) -> "Auditor":
        self.start(build)
        self.await_ready()
        return self

    def verdict(self) -> Any:
        return json.loads(self.request("/verdict").body)

    def until(self, what: str, test: Callable[[Any], object]) -> Any:
        """Returns the first /verdict that passes the test."""

        def probe() -> Any:
            verdict = self.verdict()
            return verdict if test(verdict) else None

        return wait_for(what, probe)


def send(daemon: Daemon, number: signal.Signals) -> None:
    assert daemon.process is not None
    daemon.process.send_signal(number)
