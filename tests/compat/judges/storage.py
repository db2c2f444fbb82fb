"""Kubernetes' own tests of its storage layer."""

import re
from pathlib import Path

from cases import expect
from programs import start

from .clusters import Cluster, Shape, start_cluster
from .go_programs import go_program
from .settings import Rejection, Settings, note

SHAPE = Shape(progress_interval="1s")
CASE_COUNT = 53
WATCHING_CASE_COUNT = 19


def run_suite(cluster: Cluster, *flags: str) -> None:
    command = [go_program("storage"), "-test.v", "-test.timeout=10m", *flags]
    env = {"ENDPOINTS": ",".join(cluster.urls)}
    with open("storage.log", "w") as log:
        code = start(*command, out=log, err=log, env=env, is_daemon=True).wait()
    results = re.findall(r"--- (\w+): TestSuite/(\w+) ", Path("storage.log").read_text())
    if failed := [name for result, name in results if result == "FAIL"]:
        raise Rejection(f"these cases fail: {', '.join(failed)}")
    expect("the suite's exit code", code, 0)
    expect("the number that passed", sum(result == "PASS" for result, _ in results), CASE_COUNT)
    note(f"all {CASE_COUNT} cases pass")


def judge(settings: Settings) -> None:
    cluster = start_cluster(settings, SHAPE)
    run_suite(cluster)
    cluster.finish(cluster.revision(), WATCHING_CASE_COUNT)
