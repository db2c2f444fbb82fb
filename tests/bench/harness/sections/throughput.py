"""Puts and gets beside etcd: on its own API, and on Lightcone's protocol."""
from collections.abc import Callable
from functools import cache

from ..bench import Bench, Section
from ..cluster import Setup, loads_at
from ..contest import Contest, compete, flatten
from ..processes import MB
from ..report import Figure, Row, Table, Target, at_least, at_most

LOADS = loads_at(1, 64, 512)
TARGETS = {"etcd-api": [2.2, 6, 8, 2.5, 4, 4], "raft": [2.5, 10, 14, 3.5, 12, 16]}
MEMORY_TARGET = 0.5
ABD_TARGET = 5
VARIANT_KEYS_MAX = 10_000
LARGE_VALUE_KEYS_MAX = 500


@cache
def main_contests(bench: Bench) -> tuple[dict[str, Contest], Table]:
    """Both sections come from the same rounds, so that etcd runs only once."""
    setup, audits = Setup(bench.keys), Table("")
    names = [name for name in TARGETS if name in bench.sections]
    ours = [bench.lightcone(setup, etcd_api=name == "etcd-api") for name in names]
    return dict(zip(names, compete(bench, audits, ours, LOADS, bench.pace))), audits


def main_section(name: str, memory_target: Target | None) -> Section:
    def section(bench: Bench, table: Table) -> None:
        contests, audits = main_contests(bench)
        contest = contests[name]
        elections = Figure([sum(sample.elections for sample in flatten(contest.ours))])
        table.rows += [
            *(contest.speed(load, at_least(ratio)) for load, ratio in zip(LOADS, TARGETS[name])),
            *(contest.latency(load, at_most(1)) for load in LOADS),
            contest.peak(
                "anonymous", "peak memory, MB", lambda run: run.anonymous_memory / MB, memory_target
            ),
            contest.peak("memory", "with mapped files, MB", lambda run: run.peak_memory / MB),
            Row("elections", "elections under load", elections, target=at_most(0)),
        ]
        table.notes += [f"{Setup(bench.keys)}; {bench.pace}.", *contest.notes()]
        table.faults += audits.faults
        table.audited = audits.audited

    return section


etcd_api = main_section("etcd-api", at_most(MEMORY_TARGET))
raft = main_section("raft", None)


def abd(bench: Bench, table: Table) -> None:
    setup, loads = Setup(bench.keys), loads_at(64)
    [contest] = compete(bench, table, [bench.lightcone(setup, "abd")], loads, bench.variant_pace)
    table.rows += [contest.speed(load, at_least(ABD_TARGET)) for load in loads]
    table.rows += [contest.latency(load, None) for load in loads]
    table.notes += [f"{setup}; {bench.variant_pace}.", *contest.notes()]


def variant(
    depth: int,
    keys_max: int,
    setup_with: Callable[[int], Setup],
    targets: tuple[Target | None, Target | None] = (None, None),
) -> Section:
    def section(bench: Bench, table: Table) -> None:
        setup, loads = setup_with(min(bench.keys, keys_max)), loads_at(depth)
        [contest] = compete(bench, table, [bench.lightcone(setup)], loads, bench.variant_pace)
        table.rows += [contest.speed(load, target) for load, target in zip(loads, targets)]
        table.rows += [contest.latency(load, None) for load in loads]
        table.notes += [f"{setup}; {bench.variant_pace}.", *contest.notes()]

    return section


five_replicas = variant(64, VARIANT_KEYS_MAX, lambda keys: Setup(keys, members=5))
many_connections = variant(
    512, VARIANT_KEYS_MAX, lambda keys: Setup(keys, connections=512), (at_least(6), at_least(4))
)
large_values = variant(16, LARGE_VALUE_KEYS_MAX, lambda keys: Setup(keys, value_size=64 << 10))
tls = variant(64, VARIANT_KEYS_MAX, lambda keys: Setup(keys, tls=True))
