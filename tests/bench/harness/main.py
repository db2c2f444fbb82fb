"""The command line: which sections run, and how their tables are printed."""
import argparse
import json
import os
import platform
import re
import signal
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from .bench import Bench, PeerFigures, Section
from .cluster import Pace
from .processes import Failure, Json, say
from .report import Table
from .sections import (
    checkers,
    crowds,
    endurance,
    etcd_api,
    failover,
    redis,
    storage,
    throughput,
    tracing,
)
from .tools import CACHE, ROOT, Tools

FULL_PACE, FULL_VARIANT_PACE = Pace(seconds=4, rounds=5), Pace(seconds=2, rounds=3)
QUICK_PACE, QUICK_VARIANT_PACE = Pace(seconds=1.5, rounds=3), Pace(seconds=1, rounds=2)
VS_ETCD = ["put_1", "put_64", "put_512", "get_1", "get_64", "get_512"]


@dataclass(frozen=True)
class Entry:
    group: str
    title: str
    measure: Section


SECTIONS = {
    "etcd-api": Entry("targets", "Puts and gets on etcd's API", throughput.etcd_api),
    "raft": Entry("targets", "Raft beside etcd", throughput.raft),
    "kubernetes": Entry("targets", "The load of Kubernetes", etcd_api.kubernetes),
    "events": Entry("targets", "Events for 1,000 watchers", etcd_api.events),
    "ranges": Entry("targets", "Ranges of 10,000 keys", etcd_api.ranges),
    "abd": Entry("targets", "ABD beside etcd", throughput.abd),
    "tracing": Entry("targets", "The cost of tracing", tracing.cost),
    "failover": Entry("targets", "After kill -9 of the leader", failover.pause),
    "audit": Entry("targets", "Auditing our own trace", tracing.audit_speed),
    "porcupine": Entry("targets", "Our own run beside Porcupine", checkers.own_run),
    "public": Entry("targets", "The public histories beside Porcupine", checkers.public),
    "five": Entry("variants", "Five replicas", throughput.five_replicas),
    "connections": Entry("variants", "512 separate connections", throughput.many_connections),
    "large": Entry("variants", "64 KiB values", throughput.large_values),
    "tls": Entry("variants", "TLS to clients and between members", throughput.tls),
    "redis": Entry("variants", "The Redis port beside Redis", redis.port),
    "watchers": Entry("variants", "10,000 watchers", crowds.watchers),
    "leases": Entry("variants", "100,000 leases that expire at once", crowds.leases),
    "steady": Entry("endurance", "A long run", endurance.all_running),
    "no-follower": Entry("endurance", "A long run, a follower stopped", endurance.follower_stopped),
    "no-collector": Entry(
        "endurance", "A long run, the collector stopped", endurance.collector_stopped
    ),
    "growth": Entry("endurance", "Ten times the keys", endurance.growth),
    "sustained": Entry("storage", "Minutes of puts on a million keys", etcd_api.sustained),
    "disk": Entry("storage", "The same history on disk", etcd_api.disk),
    "millions": Entry("storage", "Millions of keys", storage.millions),
    "longest-key": Entry("storage", "The longest key", storage.longest_key),
    "overload": Entry("storage", "1 MiB puts under overload", storage.overload),
}
QUICK_GROUPS = ["targets", "variants"]
DEFAULT_GROUPS = [*QUICK_GROUPS, "storage"]


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above 0")
    return int(text)


def duration(text: str) -> float:
    found = re.fullmatch(r"(\d+(?:\.\d+)?)(s|ms)", text)
    seconds = float(found[1]) / (1000 if found[2] == "ms" else 1) if found else 0
    if seconds < 0.1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a time of at least 100ms, such as 2s")
    return seconds


def parse_arguments() -> argparse.Namespace:
    listing = [f"  {name:14}{entry.group:11}{entry.title}" for name, entry in SECTIONS.items()]
    parser = argparse.ArgumentParser(
        prog="tests/bench/run",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        description="Installs the peers, measures both sides in turn, and checks the targets.",
        epilog="\n".join(["sections, and their groups:", *listing])
        + "\n\nExit codes: 0 done, even with a target missed; 1 a section failed; 2 bad usage.",
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="SECTION", help="or a group (default: all but endurance)")
    add("--quick", action="store_true", help="fewer and shorter runs, and no storage")
    add("--json", action="store_true", help="print one JSON object")
    add("--markdown", action="store_true", help="print the tables as Markdown")
    add("--save", type=Path, metavar="STEM", help="also write STEM.md and STEM.json")
    add("--reuse-etcd", action="store_true", help="take etcd's figures from the last like run")
    add("--duration", type=duration, help="of each run, such as 2s")
    add("--rounds", type=positive, metavar="N", help="runs for each figure")
    add("--keys", type=positive, metavar="N", default=100_000, help="(default: 100000)")
    add("--many-keys", type=positive, metavar="N", default=5 * 10**6, help="(default: 5 million)")
    add("--writes", type=positive, metavar="N", default=10**7, help="in a long run (10 million)")
    add("--dir", type=Path, default=CACHE, help="on the disk to measure (default: the cache)")
    add("--build-dir", type=Path, metavar="DIR", default=ROOT / "build", help="(default: build)")
    add(
        "--histories",
        type=Path,
        metavar="DIR",
        default=ROOT.parent / "shared/histories/public",
        help="(default: ../shared/histories/public)",
    )
    arguments = parser.parse_intermixed_args()
    if arguments.json and arguments.markdown:
        parser.error("choose --json or --markdown; --save writes both")
    wanted = arguments.names or (QUICK_GROUPS if arguments.quick else DEFAULT_GROUPS)
    for name in set(wanted) - SECTIONS.keys() - {entry.group for entry in SECTIONS.values()}:
        parser.error(f"there is no section '{name}': see --help")
    arguments.names = [
        name for name, entry in SECTIONS.items() if name in wanted or entry.group in wanted
    ]
    return arguments


def describe_machine() -> str:
    model = re.search(r"^model name\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return (
        f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, "
        f"{memory / 2**30:.0f} GiB, Linux {platform.release()}; "
        f"load average {os.getloadavg()[0]:.1f} at the start."
    )


def prepare(arguments: argparse.Namespace, scratch: Path) -> Bench:
    paces = (QUICK_PACE, QUICK_VARIANT_PACE) if arguments.quick else (FULL_PACE, FULL_VARIANT_PACE)
    pace, variant_pace = (
        Pace(arguments.duration or pace.seconds, arguments.rounds or pace.rounds) for pace in paces
    )
    return Bench(
        sections=arguments.names,
        tools=Tools(arguments.build_dir.resolve()),
        scratch=scratch,
        pace=pace,
        variant_pace=variant_pace,
        keys=arguments.keys,
        many_keys=arguments.many_keys,
        writes=arguments.writes,
        histories=arguments.histories,
        peers=PeerFigures(arguments.reuse_etcd),
    )


def measure(bench: Bench, name: str) -> Table:
    table = Table(SECTIONS[name].title)
    say(f"{name}: {table.title}")
    start = time.monotonic()
    try:
        SECTIONS[name].measure(bench, table)
    except (Failure, OSError) as error:
        table.faults.append(str(error))
    say(f"{name} took {time.monotonic() - start:.0f} s")
    return table


def summarise(bench: Bench, machine: str, tables: dict[str, Table]) -> Table:
    verdicts = {
        f"{name}.{row.key}": row.met for name, table in tables.items() for row in table.rows
    }
    missed = [key for key, met in verdicts.items() if met is False]
    met = sum(verdict is True for verdict in verdicts.values())
    summary = Table("Summary", notes=[machine, *bench.tools.footnotes])
    if bench.peers.reused:
        summary.notes.append("etcd's figures come from an earlier run.")
    summary.notes.append("Figures are medians, with the range in brackets.")
    summary.notes.append(f"Targets met: {met}. Missed: {', '.join(missed) or 'none'}.")
    summary.faults = [f"section {name}" for name, table in tables.items() if table.faults]
    return summary


def as_json(tables: dict[str, Table], summary: Table) -> str:
    def ratios(name: str) -> Json:
        rows = tables[name].rows if name in tables else []
        return {row.key: row.ratio for row in rows if row.key in VS_ETCD}

    document: Json = {
        "vs_etcd": ratios("raft"),
        "etcd_api_vs_etcd": ratios("etcd-api"),
        "sections": {name: table.json() for name, table in tables.items()},
        "notes": summary.notes,
        "faults": summary.faults,
    }
    return json.dumps(document) + "\n"


def run(arguments: argparse.Namespace, scratch: Path) -> int:
    machine = describe_machine()
    bench = prepare(arguments, scratch)
    render = Table.markdown if arguments.markdown else Table.text
    tables: dict[str, Table] = {}
    for name in arguments.names:
        tables[name] = measure(bench, name)
        if not arguments.json:
            print(render(tables[name]), flush=True)
        summary = summarise(bench, machine, tables)
        if arguments.save:  # After each section, so that an interrupted run leaves what it has.
            pages = (table.markdown() for table in [*tables.values(), summary])
            Path(f"{arguments.save}.md").write_text("\n".join(pages))
            Path(f"{arguments.save}.json").write_text(as_json(tables, summary))
    print(as_json(tables, summary) if arguments.json else render(summary), end="")
    return 1 if summary.faults else 0


def main() -> int:
    arguments = parse_arguments()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    try:
        arguments.dir.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="run-", dir=arguments.dir) as scratch:
            return run(arguments, Path(scratch).resolve())
    except (Failure, OSError) as error:
        say(f"tests/bench/run: {error}")
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
