"""What is the same for both stores: the set-up, the loads, and how a run is measured."""
import shutil
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from .certificates import Certificates
from .processes import Command, Daemon, Failure, Json, generate, say, wait_for

AnyCluster = TypeVar("AnyCluster", bound="Cluster")

FILL_IN_FLIGHT = 512
FILL_IN_FLIGHT_SIZE = 4 << 20
REST_STEP_SECONDS = 0.1
REST_SECONDS_MAX = 10


@dataclass(frozen=True)
class Setup:
    keys: int
    value_size: int = 256
    members: int = 3
    connections: int = 1
    tls: bool = False

    def __str__(self) -> str:
        connections = f"{self.connections} connections" if self.connections > 1 else "1 connection"
        return (
            f"{self.members} members, {self.keys:,} keys, {self.value_size:,}-byte values, "
            + connections
        )


@dataclass(frozen=True)
class Load:
    action: str
    in_flight: int
    watchers: int = 0  # On etcd's API each watches all the keys, and otherwise one.
    compaction_seconds: int = 0  # Only on etcd's API.

    @property
    def reads(self) -> bool:
        return self.action in ("get", "range")

    @property
    def fan_out(self) -> int:
        """How many of its operations one request makes."""
        return self.watchers if self.action == "event" else 1

    @property
    def key(self) -> str:
        return f"{self.action}_{self.in_flight}"

    def __str__(self) -> str:
        return f"{self.action}s, {self.in_flight} in flight"


def loads_at(*depths: int) -> list[Load]:
    return [Load(action, depth) for action in ("put", "get") for depth in depths]


@dataclass(frozen=True)
class Pace:
    seconds: float
    rounds: int

    def __str__(self) -> str:
        return f"each figure from {self.rounds} x {self.seconds:g} s"


@dataclass(frozen=True)
class Sample:
    operations: int
    failed: int
    throughput: float
    p99_ms: float
    longest_pause_ms: float
    generator_cpu: float
    elections: int
    peak_memory: int  # The highest VmHWM of any member since it started.
    anonymous_memory: int  # The highest RssAnon seen during the run.


class Cluster(ABC):
    """A context manager: entering starts it, and leaving kills it and deletes its files."""

    name: str

    def __init__(self, setup: Setup, directory: Path) -> None:
        self.setup, self.directory = setup, directory
        self.certificates = Certificates(directory / "tls", setup.members) if setup.tls else None
        self.members: list[Daemon] = []
        self.helpers: list[Daemon] = []
        self.data = [directory / f"data-{index + 1}" for index in range(setup.members)]

    @abstractmethod
    def find_leader(self) -> int | None:
        """The leader's index in `members`, if there is one."""

    @abstractmethod
    def count_elections(self) -> int:
        """A number that grows with each election."""

    @abstractmethod
    def generator(self, through_failover: bool = False) -> Command:
        """The load generator with its endpoints. Both take the same flags for the workload."""

    def __enter__(self: AnyCluster) -> AnyCluster:
        try:
            for daemon in self.helpers + self.members:
                daemon.start()
            self.leader()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for daemon in self.members + self.helpers:
            daemon.kill()
        shutil.rmtree(self.directory)

    def leader(self) -> int:
        def probe() -> int | None:
            for daemon in self.members + self.helpers:
                daemon.check_alive()
            return self.find_leader()

        return wait_for(f"a leader of {self.name}", probe)

    def stop_members(self) -> None:
        """The leader goes last, so that it does not hand over to one that is about to stop."""
        leader = self.members[self.leader()]
        for member in sorted(self.members, key=lambda member: member is leader):
            member.stop()

    def restart(self) -> None:
        self.stop_members()
        for member in self.members:
            member.start()
        self.leader()

    def await_rest(self) -> None:
        """So that what it has left to do does not fall in the turn of the next cluster."""
        daemons = self.members + self.helpers
        for _ in range(round(REST_SECONDS_MAX / REST_STEP_SECONDS)):
            before = sum(daemon.cpu_seconds() for daemon in daemons)
            time.sleep(REST_STEP_SECONDS)
            if sum(daemon.cpu_seconds() for daemon in daemons) - before < REST_STEP_SECONDS / 4:
                return

    def stored_sizes(self) -> list[int]:
        """The blocks that each member's files take, without the trace's spool."""
        return [
            sum(
                path.stat().st_blocks * 512 for path in data.rglob("*") if "spool" not in path.parts
            )
            for data in self.data
        ]

    def fill(self) -> None:
        """Puts every key once."""
        load = Load("put", min(FILL_IN_FLIGHT, FILL_IN_FLIGHT_SIZE // self.setup.value_size))
        generate([*self.generator(), *self.workload(load), "--fill"], lambda _: None)

    def workload(self, load: Load) -> Command:
        setup = self.setup
        return [
            *("--mix", load.action, "--in-flight", load.in_flight),
            *("--connections", min(setup.connections, load.in_flight)),
            *("--keys", setup.keys, "--value-size", f"{setup.value_size}B"),
            *(["--watchers", load.watchers] if load.watchers else []),
            *(["--compact-every", f"{load.compaction_seconds}s"] * (load.compaction_seconds > 0)),
        ]

    def run(self, load: Load, seconds: float) -> Sample:
        return self.measure(load, ["--duration", f"{round(seconds * 1000)}ms"])

    def measure(
        self, load: Load, extent: Command, watch: Callable[[], None] | None = None
    ) -> Sample:
        anonymous = 0

        def look(_: subprocess.Popen[bytes]) -> None:
            nonlocal anonymous
            anonymous = max(anonymous, *(member.memory("RssAnon") for member in self.members))
            if watch is not None:
                watch()

        elections = self.count_elections()
        report: Json = generate([*self.generator(), *self.workload(load), *extent], look)
        if report["not_found"] > 0:
            raise Failure(f"{self.name} did not find {report['not_found']} keys that were put")
        say(f"  {self.name}: {load}: {report['throughput']:,.0f} a second")
        return Sample(
            operations=report["operations"],
            failed=report["not_applied"] + report["unknown"],
            throughput=report["throughput"],
            p99_ms=report["latency_ms"]["p99"],
            longest_pause_ms=report["longest_pause_ms"],
            generator_cpu=report["cpu_share"],
            elections=self.count_elections() - elections,
            peak_memory=max(member.memory("VmHWM") for member in self.members),
            anonymous_memory=anonymous,
        )
