"""kv-audit on the release's traces, history files and certificates.

The release's kv-audit says what is right. Which operations make the evidence, and the sentences
about them, may change."""

import json
from pathlib import Path

from cases import case, expect, expect_kept, json_members, labelled, require
from programs import run, start
from releases import Build
from replicas import STORES, Cluster

EXIT_CODES = {"holds": 0, "violated": 1, "unknown": 3}
FIXED_MEMBERS = """r1 r2 r3 r3_whole required verdict operations pending refused objects connected
    r2_conducive strong weak disconnected versions clocks level cluster replicas events
    events_left_out operations_left_out mid_life operations_before_window""".split()
# The release checked nothing after a hole, so there the counts have grown.
FIXED_PAST_A_HOLE = "r1 r2 r3 r3_whole required verdict versions clocks cluster replicas".split()
SIMULATED_SEEDS = range(1, 9)


def compare_audits(old: Build, new: Build, path: Path) -> str:
    """Returns the verdict."""
    certificate = Path("certificate")
    report = start(old.program("kv-audit"), "--json", "--certificate", certificate, path)
    released = report.communicate()[0]
    verdict: str = json.loads(released)["verdict"]
    expect(f"the release's exit code for {path}", report.returncode, EXIT_CODES[verdict])
    today = run(new.program("kv-audit"), "--json", path, code=EXIT_CODES[verdict])
    fixed = FIXED_PAST_A_HOLE if json.loads(today)["holes"] else FIXED_MEMBERS
    members = [labelled(str(path), json_members(text, fixed)) for text in (released, today)]
    expect_kept("findings", *members)
    if verdict == "holds":
        run(new.program("kv-audit"), "verify", certificate, path)
    return verdict


@case
def simulated_traces_and_history_files_get_the_same_verdicts(old: Build, new: Build) -> None:
    run(old.program("kv-sim"), "theorems", "--seeds", 1, "--trace", "theorems")
    paths = sorted(Path("theorems").iterdir())
    for seed in SIMULATED_SEEDS:
        paths.append(Path(f"seed-{seed}"))
        run(old.program("kv-sim"), "--seed", seed, "--trace", paths[-1])
    for pattern in ("fuzz/seeds/json/*", "fuzz/seeds/edn/*", "report/histories/*"):
        paths += sorted(old.source.glob(f"tests/{pattern}"))
    paths.append(old.source / "tests/sim/suite/traces/unreceived-read")
    verdicts = {compare_audits(old, new, path) for path in paths}
    expect("the verdicts that were compared", verdicts, set(EXIT_CODES))


@case
def real_traces_get_the_same_verdicts_and_exports(old: Build, new: Build) -> None:
    cluster = Cluster()
    cluster.start(old)
    for store in STORES:
        # One at a time on the quorum store, which is not linearizable otherwise.
        load = ["--store", store, "--in-flight", 1 if store == "quorum" else 8]
        cluster.bench(old, *load, "--keys", 20, "--count", 200, "--seed", 1)
    cluster.stop()
    expect("the verdict", compare_audits(old, new, Path("traces")), "holds")

    lines = Path("certificate").read_text().splitlines(keepends=True)
    Path("shortened").write_text("".join(lines[:-1]))
    run(new.program("kv-audit"), "verify", "shortened", "traces", code=1)

    for form in ("jsonl", "jepsen", "shiviz"):
        released, today = (
            run(build.program("kv-audit"), "export", "--format", form, "traces")
            for build in (old, new)
        )
        require(released != "" and today == released, f"the export as {form} has changed")
