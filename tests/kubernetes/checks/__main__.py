"""Runs each part in a directory of its own."""

import argparse
import os
import signal
import sys
from functools import partial
from pathlib import Path

from harness.processes import output_of
from judges.settings import Settings
from releases import ROOT, Build
from release_test import passes

from .admission import admit
from .dashboard import query_all
from .life import live
from .pods import PROGRAMS

PARTS = {"manifests": admit, "pods": live, "dashboard": query_all}


def main() -> int:
    parser = argparse.ArgumentParser(
        "tests/kubernetes/run",
        description="'manifests' needs Go, and 'pods' needs root and a Docker engine.",
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"by default {', '.join(PARTS)}")
    add("--build-dir", type=Path, default=ROOT / "build", metavar="DIR")
    add("--no-build", action="store_true", help="uses Lightcone's programs as they are")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    output = arguments.build_dir.resolve()
    if not arguments.no_build:
        ninja = [] if (output / "CMakeCache.txt").exists() else ["-G", "Ninja"]
        output_of(["cmake", "-S", ROOT, "-B", output, *ninja])
        output_of(["cmake", "--build", output, "-j", os.cpu_count() or 1, "--target", *PROGRAMS])

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # So that the containers are removed.
    settings = Settings(Build("today", ROOT, output), against_etcd=False, seed=1, scale=1)
    results = []
    for number, name in enumerate(arguments.parts or PARTS, 1):
        results.append(passes(partial(PARTS[name], settings)))
        print(f"{'ok' if results[-1] else 'not ok'} {number} - {name}", flush=True)
    return 0 if all(results) else 1


sys.exit(main())
