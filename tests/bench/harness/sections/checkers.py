"""kv-audit beside Porcupine, each as a whole process on all cores."""
import csv
import json
import subprocess
from dataclasses import replace
from pathlib import Path

from ..bench import Bench
from ..cluster import Load, Setup
from ..lightcone import audit
from ..processes import ENVIRONMENT, MB, Failure, Timed, output_of, time_process, words
from ..report import Figure, Row, Table, Target, at_least, at_most

OPERATIONS = 100_000
CLIENTS = 64

# A search gets harder as more operations on one key overlap, so one number of keys would mislead.
KEY_COUNTS = [1000, 64, 16]
PORCUPINE_TIMEOUT_SECONDS = 15
MODES: list[tuple[str, list[str], Target | None]] = [
    ("versions", [], None),
    ("search", ["--ignore-versions"], at_least(2)),
]
PUBLIC_TARGET = 2


def porcupine(bench: Bench, history: Path) -> tuple[str, Timed]:
    timeout = f"{PORCUPINE_TIMEOUT_SECONDS}s"
    timed = time_process([bench.tools.porcupine, "-timeout", timeout, history])
    if not timed.output:
        raise Failure(f"Porcupine exited with {timed.code}: {timed.errors}")
    return json.loads(timed.output)["verdict"], timed


def export(bench: Bench, trace: Path, history: Path) -> None:
    command = words([bench.tools.ours("kv-audit"), "export", "--format", "jepsen", trace])
    with history.open("wb") as out:
        if code := subprocess.run(command, env=ENVIRONMENT, stdout=out).returncode:
            raise Failure(f"kv-audit export exited with {code}")


def time_porcupine(bench: Bench, table: Table, history: Path, keys: int) -> list[Timed]:
    runs = []
    for _ in range(bench.pace.rounds):
        verdict, timed = porcupine(bench, history)
        if verdict == "violated" or json.loads(timed.output)["operations"] != OPERATIONS:
            raise Failure(f"of our export with {keys} keys, Porcupine says {timed.output}")
        runs.append(timed)
        if verdict == "unknown":
            table.notes.append(
                f"On {keys:,} keys Porcupine was stopped after {PORCUPINE_TIMEOUT_SECONDS} s "
                "without an answer, so its true speed is lower and no target can count as missed."
            )
            return runs
    reading = Figure(1 - json.loads(run.output)["check_seconds"] / run.seconds for run in runs)
    table.notes.append(
        f"On {keys:,} keys, starting and reading the file took {reading.median:.0%} of "
        "Porcupine's time."
    )
    return runs


def time_audit(bench: Bench, *arguments: object) -> list[Timed]:
    audits = [audit(bench.tools, *arguments) for _ in range(bench.pace.rounds)]
    for report, timed in audits:
        if timed.code != 0 or report["operations"] != OPERATIONS:
            raise Failure(f"kv-audit {' '.join(words(arguments))} says {timed.output}")
    return [timed for _, timed in audits]


def speed(runs: list[Timed]) -> Figure:
    return Figure(OPERATIONS / run.seconds for run in runs)


def memory(runs: list[Timed]) -> Figure:
    return Figure(run.peak_memory / MB for run in runs)


def own_run(bench: Bench, table: Table) -> None:
    table.sides = ("kv-audit", "Porcupine")
    table.notes.append(
        f"{OPERATIONS:,} Raft operations, half of them puts, by {CLIENTS} clients. kv-audit reads "
        "the trace; Porcupine reads its export in Jepsen's format."
    )
    for keys in KEY_COUNTS:
        with bench.lightcone(Setup(keys, connections=CLIENTS)) as cluster:
            workload = cluster.workload(Load("get=50,put=50", CLIENTS))
            output_of([*cluster.generator(), *workload, "--count", OPERATIONS])
            cluster.stop()
            history = cluster.directory / "export.edn"
            export(bench, cluster.trace, history)
            theirs = time_porcupine(bench, table, history, keys)
            for mode, flags, target in MODES:
                ours = time_audit(bench, *flags, cluster.trace)
                key, label = f"{mode}_{keys}", f"{keys:,} keys, {flags[0] if flags else mode}"
                row = Row(key, f"{label}, a second", speed(ours), speed(theirs), "", target)
                if theirs[-1].code != 0 and not row.met:  # The ratio is only a lower bound.
                    row = replace(row, target=None)
                peaks = Row(f"{key}_memory", f"{label}, peak MB", memory(ours), memory(theirs))
                table.rows += [row, peaks]


def check_both(bench: Bench, history: Path, expected: str) -> tuple[Timed, Timed]:
    report, ours = audit(bench.tools, history)
    verdict, theirs = porcupine(bench, history)
    if not report["r3"] == verdict == expected:
        raise Failure(f"{history} {expected}: kv-audit says {report['r3']}, Porcupine {verdict}")
    return ours, theirs


def public(bench: Bench, table: Table) -> None:
    table.sides = ("kv-audit", "Porcupine")
    histories = [
        (listing.parent.name, listing.parent / row["file"], row["r3"])
        for listing in sorted(bench.histories.glob("*/expected.tsv"))
        for row in csv.DictReader(listing.read_text().splitlines(), delimiter="\t")
    ]
    if not histories:
        table.notes.append("Skipped: the public histories are not here. --histories names them.")
        return
    rounds = [
        [(name, check_both(bench, path, expected)) for name, path, expected in histories]
        for _ in range(bench.pace.rounds)
    ]

    def by_round(side: int, only: str | None) -> list[list[Timed]]:
        return [[pair[side] for name, pair in one if only in (None, name)] for one in rounds]

    def rate(side: int, only: str | None) -> Figure:
        return Figure(len(runs) / sum(run.seconds for run in runs) for runs in by_round(side, only))

    def peak(side: int) -> Figure:
        return Figure(max(run.peak_memory for run in runs) / MB for runs in by_round(side, None))

    label = f"all {len(histories)}, files a second"
    table.rows += [
        Row("speed", label, rate(0, None), rate(1, None), target=at_least(PUBLIC_TARGET)),
        Row("memory", "peak resident memory, MB", peak(0), peak(1), target=at_most(1)),
    ]
    for name in sorted({name for name, _, _ in histories}):
        table.rows.append(Row(name, f"{name}, files a second", rate(0, name), rate(1, name)))
    table.notes.append("One process for each file. Both gave the expected verdict on every file.")
