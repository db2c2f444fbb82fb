"""Holds the two promises against each release: programs written against it keep working, and what
users stored with it opens whole.

    release_test.py BUILD_DIR TAP_FILE [PART_OF_A_NAME]

To add a case, write a function under @case in one of the modules below.
"""

import importlib
import os
import shutil
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cases import CASES, Failure
from programs import end_all
from releases import RELEASES, ROOT, Build, Unavailable, build_release

TOPICS = ["schema", "library", "program", "daemon", "stored", "audit", "upgrade"]
LOG_LINES_SHOWN = 10
SKIPPED = 77


def explain(error: Exception, scratch: Path) -> None:
    traceback.print_tb(error.__traceback__, file=sys.stdout)
    message = str(error) if isinstance(error, Failure) else repr(error)
    print(message.encode(errors="backslashreplace").decode())
    for log in sorted(scratch.rglob("*.log")):
        lines = log.read_text(errors="replace").splitlines()[-LOG_LINES_SHOWN:]
        print(f"The end of {log.relative_to(scratch)}:", *lines, sep="\n  ")
    print(f"Its files are kept in {scratch}")


def passes(case: Callable[[], None]) -> bool:
    scratch = Path(tempfile.mkdtemp(prefix="lightcone-case-"))
    os.chdir(scratch)
    try:
        case()
    except Exception as error:
        explain(error, scratch)
        return False
    finally:
        end_all()
        os.chdir(ROOT)
    shutil.rmtree(scratch)
    return True


def main(output: Path, tap: Path, wanted: str) -> int:
    for topic in TOPICS:
        importlib.import_module(f"{topic}_cases")
    cases = [case for case in CASES if wanted in case.__name__]
    if not cases:
        sys.exit(f"No case has '{wanted}' in its name")
    lines: list[str] = []

    def report(ok: bool, text: str) -> None:
        lines.append(f"{'ok' if ok else 'not ok'} {len(lines) + 1} - {text}")
        print(lines[-1], flush=True)

    for commit in RELEASES:
        try:
            release = build_release(commit, output / "releases")
        except Unavailable as reason:
            report(True, f"{commit} # SKIP {reason}")
            continue
        for case in cases:
            began = time.monotonic()
            ok = passes(partial(case, release, Build("today", ROOT, output)))
            report(ok, f"{commit}: {case.__name__} ({time.monotonic() - began:.1f} s)")
    tap.write_text("\n".join([f"1..{len(lines)}", *lines, ""]))
    if any(line.startswith("not") for line in lines):
        return 1
    return SKIPPED if all("# SKIP" in line for line in lines) else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve(), "".join(sys.argv[3:])))
