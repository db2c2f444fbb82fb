"""The command line of tests/compat/run."""

import argparse
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from harness.processes import output_of
from harness.tools import install
from release_test import passes
from releases import ROOT, Build

from . import apiserver, clients, differential, patroni, planted, robustness, storage
from .clusters import Security
from .settings import Settings

PROGRAMS = ["kv-server", "kv-collector", "kv-cli", "kv-audit"]

Parts = dict[str, Callable[[Settings], None]]
JUDGES: dict[str, Parts] = {
    "differential": {
        **{one: partial(differential.judge, protocol=one) for one in ("grpc", "json")},
        "deliberate": differential.show_deliberate,
    },
    "robustness": {one: partial(robustness.judge, traffic=one) for one in ("etcd", "kubernetes")},
    "storage": {"suite": storage.judge},
    "apiserver": {"new": apiserver.on_new_cluster, "imported": apiserver.on_imported_data},
    "patroni": {"failover": patroni.judge},
    "clients": {one.value: partial(clients.judge, security=one) for one in Security},
    "planted": {
        "differential": planted.in_differential,
        "robustness": planted.in_robustness,
        "storage": planted.in_storage,
    },
}
ON_REQUEST: dict[str, Parts] = {
    "quick": {"recording": differential.replay_recording, "clients": clients.judge_without_go},
    "record": {"recording": differential.record},
}
NEEDING_LIGHTCONE = ("planted/", "apiserver/imported", "differential/deliberate")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "tests/compat/run",
        description="Has etcd's own clients and test suites judge three replicas, and audits each "
        "run. 'quick' is the part that needs no Go, and 'record' renews the replies it expects.",
    )
    add = parser.add_argument
    add("judges", nargs="*", metavar="JUDGE[/PART]", help=f"by default {', '.join(JUDGES)}")
    add("--against", choices=["lightcone", "etcd"], help="'etcd' tests the judges themselves")
    add("--seed", type=int, default=1, help="of the differential's requests and the faults' order")
    add("--scale", type=int, default=1, help="makes those two judges so many times as long")
    add("--build-dir", type=Path, default=ROOT / "build", metavar="DIR")
    add("--no-build", action="store_true", help="uses Lightcone's programs as they are")
    add("--tap", type=Path, metavar="FILE", help="also writes the results there")
    return parser.parse_args()


def choose(names: list[str]) -> Parts:
    known = {
        f"{judge}/{part}": function
        for judge, parts in (JUDGES | ON_REQUEST).items()
        for part, function in parts.items()
    }
    chosen: Parts = {}
    for name in names:
        matching = {one: known[one] for one in known if name in (one, one.partition("/")[0])}
        if not matching:
            sys.exit(f"There is no judge '{name}'. There are: {', '.join(known)}")
        chosen |= matching
    return chosen


def build(output: Path, parts: Parts) -> None:
    with_bugs = ["kv-server-planted"] if any(one.startswith("planted/") for one in parts) else []
    ninja = [] if (output / "CMakeCache.txt").exists() else ["-G", "Ninja"]
    print(f"# Building in {output}", flush=True)
    output_of(["cmake", "-S", ROOT, "-B", output, "-DLIGHTCONE_TESTS=ON", *ninja])
    jobs = os.cpu_count() or 1
    output_of(["cmake", "--build", output, "-j", jobs, "--target", *PROGRAMS, *with_bugs])


def main() -> int:
    arguments = parse_arguments()
    parts, output = choose(arguments.judges or list(JUDGES)), arguments.build_dir.resolve()
    tap = arguments.tap and arguments.tap.resolve()
    against_etcd = arguments.against == "etcd"
    settings = Settings(Build("today", ROOT, output), against_etcd, arguments.seed, arguments.scale)
    if "patroni/failover" in parts:
        install("compat")
    if not (arguments.no_build or against_etcd):
        build(output, parts)

    lines: list[str] = []
    for number, (name, part) in enumerate(parts.items(), 1):
        print(f"# {name}", flush=True)
        began = time.monotonic()
        if against_etcd and name.startswith(NEEDING_LIGHTCONE):
            lines.append(f"ok {number} - {name} # SKIP it needs Lightcone")
        else:
            result = "ok" if passes(partial(part, settings)) else "not ok"
            lines.append(f"{result} {number} - {name} ({time.monotonic() - began:.0f} s)")
        print(lines[-1], flush=True)
    failed = sum(line.startswith("not") for line in lines)
    skipped = sum("# SKIP" in line for line in lines)
    if tap:
        tap.write_text("\n".join([f"1..{len(lines)}", *lines, ""]))
    print(f"{len(lines) - failed - skipped} passed, {failed} failed, {skipped} skipped")
    return 1 if failed else 0


sys.exit(main())
