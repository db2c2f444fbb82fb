"""The Redis port of three replicas beside one Redis that syncs every write."""
import csv
import shutil
from collections.abc import Iterator
from contextlib import contextmanager

from ..bench import Bench
from ..cluster import Setup
from ..lightcone import LightconeCluster
from ..processes import Daemon, attempt, free_address, output_of, say, wait_for
from ..report import Figure, Row, Table

CLIENTS = 64
COMMANDS = ["set", "get"]
KEYS_MAX = 10_000

# redis-benchmark runs for a count and not for a time. This many take Redis about a second.
REQUESTS_A_SECOND = 60_000


def target_flags(address: str) -> list[str]:
    host, port = address.split(":")
    return ["-h", host, "-p", port]


@contextmanager
def redis_server(bench: Bench) -> Iterator[str]:
    address, directory = free_address(), bench.new_directory()
    host, port = address.split(":")
    command: list[object] = ["redis-server", "--bind", host, "--port", port, "--dir", directory]
    command += ["--appendonly", "yes", "--appendfsync", "always", "--save", ""]
    daemon = Daemon(command, directory / "redis.log")

    def answers() -> bool | None:
        daemon.check_alive()
        return "PONG" in attempt(["redis-cli", *target_flags(address), "ping"]).stdout or None

    try:
        daemon.start()
        wait_for("Redis to answer", answers)
        yield address
    finally:
        daemon.kill()
        shutil.rmtree(directory)


def run(address: str, command: str, setup: Setup, count: int) -> dict[str, str]:
    flags = ["-t", command, "-c", CLIENTS, "-n", count, "-r", setup.keys, "-d", setup.value_size]
    lines = output_of(["redis-benchmark", *target_flags(address), *flags, "--csv"]).splitlines()
    report = next(csv.DictReader(line for line in lines if line.startswith('"')))
    say(f"  {address}: {command}: {float(report['rps']):,.0f} a second")
    return report


def port(bench: Bench, table: Table) -> None:
    pace, setup = bench.variant_pace, Setup(min(bench.keys, KEYS_MAX), connections=CLIENTS)
    count = round(REQUESTS_A_SECOND * pace.seconds)
    version = output_of(["redis-server", "--version"]).partition("v=")[2].split()[0]
    table.sides = ("Lightcone", f"Redis {version}")
    cluster = LightconeCluster(bench.tools, setup, bench.new_directory(), resp=True)
    with cluster, redis_server(bench) as redis:
        addresses = cluster.resp_addresses[cluster.leader()], redis
        for command in COMMANDS:
            rounds = [
                [run(at, command, setup, count) for at in addresses] for _ in range(pace.rounds)
            ]
            for key, column, unit in ("", "rps", "a second"), (
                "_p99",
                "p99_latency_ms",
                "p99 in ms",
            ):
                ours, theirs = (Figure(float(one[column]) for one in side) for side in zip(*rounds))
                table.rows.append(Row(command + key, f"{command.upper()}, {unit}", ours, theirs))
        bench.audit(cluster, table, len(COMMANDS) * pace.rounds * count)
    table.notes.append(
        f"{setup}; each figure from {pace.rounds} x {count:,} requests. Redis is one process with "
        "appendfsync always. redis-benchmark drives both: it stops at errors but checks no value."
    )
