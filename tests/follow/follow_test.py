"""kv-audit --follow as a real process, beside real replicas and a real collector.

    follow_test.py BUILD_DIR TAP_FILE [PART_OF_A_NAME]

With SCREENSHOTS=DIR in the environment, the case with a browser leaves pictures of the page there.
"""

import base64
import json
import os
import re
import shutil
import ssl
import sys
import urllib.error
import urllib.request
from collections.abc import Callable
from functools import partial
from pathlib import Path
from signal import SIGCONT, SIGHUP, SIGKILL, SIGSTOP
from typing import Any

from auditor import STATE, Auditor, send
from browser import Browser, find_chromium
from cases import expect, require
from programs import finish, run, start, wait_for
from release_test import passes
from releases import ROOT, Build
from replicas import STORES, Cluster, directory

MARKUP = "</script><img src=x onerror=alert(1)>\x1b[2J"
QUICK = ["--silent-after", "1200ms"]

CASES: list[Callable[[Build], None]] = []


def case(function: Callable[[Build], None]) -> Callable[[Build], None]:
    CASES.append(function)
    return function


def started(build: Build, size: int = 3) -> Cluster:
    cluster = Cluster(size=size)
    cluster.start(build)
    return cluster


def load(build: Build, cluster: Cluster, store: str = "raft", count: int = 500) -> None:
    cluster.bench(build, "--store", store, "--count", count, "--keys", 50, "--value-size", "16B")


def plain_audit(build: Build, code: int = 0) -> Any:
    return json.loads(
        run(build.program("kv-audit"), "--json", "--as-promised", "traces", code=code)
    )


def refusal(build: Build, *words: object) -> str:
    return finish(start(build.program("kv-audit"), *words), 2)[1]


def expect_in(part: str, text: str) -> None:
    require(part in text, f"{part!r} is not in {text!r:.1000}")


def read_stale(build: Build, cluster: Cluster, key: str) -> None:
    """Replica 3 misses a write, and answers a stale read while the others are paused."""
    one, two, three = cluster.replicas.values()
    three.stop()
    cluster.cli(build, "put", key, "new")
    for replica in (one, two):
        send(replica, SIGSTOP)
    three.start(build)
    wait_for("replica 3", lambda: three.answers("/livez"))
    words = ["--endpoints", three.address, "--consistency", "stale", "get", key]
    run(build.program("kv-cli"), *words, code=1)


def resume(cluster: Cluster) -> None:
    for replica in cluster.replicas.values():
        send(replica, SIGCONT)
    for replica in cluster.replicas.values():
        replica.await_ready()


def segments() -> set[str]:
    return {path.name for path in Path("traces").glob("0*.trace")}


@case
def each_operation_counts_once_through_kills_and_silence(build: Build) -> None:
    auditor = Auditor("--state", STATE, *QUICK).begin(build)
    expect("the verdict on no trace", auditor.verdict()["verdict"], "unknown")
    cluster = started(build)
    for store in STORES:
        load(build, cluster, store)
        auditor.stop(SIGKILL)
        auditor.begin(build)

    paused = next(r for r in list(cluster.replicas.values())[::-1] if r.metric('role{role="f'))
    silent = int(paused.metric("replica_id"))
    before = auditor.until("the load", lambda v: v["operations"] >= 2000)["operations"]
    send(paused, SIGSTOP)
    cluster.client_flags[1] = ",".join(r.address for r in cluster.replicas.values() if r != paused)
    load(build, cluster)
    auditor.until(
        "the others", lambda v: v["operations"] >= before + 500 and v["silent"] == [silent]
    )
    expect("the metric", auditor.metric(f'audit_replica_silent{{replica="{silent}"}}'), 1)
    expect_in(f"replica {silent} is silent", auditor.log.read_text())
    auditor.stop()
    auditor.begin(build)
    resume(cluster)
    wait_for("a rewind", lambda: auditor.metric("audit_rewinds_total"))

    cluster.stop()
    plain = plain_audit(build)
    last = auditor.until("the end", lambda v: v["trace"]["events"] == plain["trace"]["events"])
    expect("the members that /verdict lacks", plain.keys() - last.keys() - {"pairs"}, set())
    for member in ("verdict", "operations", "pending", "complete"):
        expect(member, last[member], plain[member])
    expect("the alarms", last["alarms"], [])
    auditor.stop()


@case
def a_violation_stays_raised_until_it_is_acknowledged(build: Build) -> None:
    cluster = started(build)
    auditor = Auditor("--state", STATE, "--strict", "--prune", "0s", *QUICK).begin(build)
    lenient = Auditor(*QUICK).begin(build)
    read_stale(build, cluster, MARKUP)
    first = auditor.until("the violation", lambda v: v["verdict"] == "violated")
    expect("its key", first["evidence"]["operations"][0]["key"], MARKUP)
    drawing = auditor.request("/evidence/1").body
    for text in (drawing, auditor.request("/").body, auditor.log.read_text()):
        require("\x1b" not in text, "a key could drive a terminal")
    require("<img src=x" not in drawing + auditor.request("/").body, "a key became markup")
    evidence = segments()

    auditor.stop(SIGKILL)
    expect("the evidence after a kill", auditor.begin(build).verdict()["alarms"], first["alarms"])
    expect("the drawing", auditor.request("/evidence/1").status, 200)
    resume(cluster)
    load(build, cluster)
    later = auditor.until("the audit to go on", lambda v: v["operations"] > 500 and not v["silent"])
    expect("the alarms after a rewind", later["raised"], {"violations": 1, "holes": 0})
    expect("the metric", auditor.metric("audit_violation "), 1)

    expect("a GET", auditor.request("/acknowledge").status, 405)
    auditor.request("/acknowledge/0/0", "POST")
    expect("the verdict", auditor.verdict()["verdict"], "violated")
    auditor.request("/acknowledge", "POST")
    calm = auditor.until("the acknowledgement", lambda v: v["verdict"] == "holds")
    expect("the whole run", calm["whole_run"], "violated")
    expect_in("1 violation that an operator has acknowledged", calm["summary"])
    auditor.stop(SIGKILL)
    expect("the metric", auditor.begin(build).metric("audit_violation "), 0)

    read_stale(build, cluster, "second")
    second = auditor.until("another violation", lambda v: v["verdict"] == "violated")
    expect("its key", second["evidence"]["operations"][0]["key"], "second")
    resume(cluster)
    auditor.stop()
    expect_in("violation 2", run(build.program("kv-audit"), "acknowledge", "--state", STATE))
    expect("the alarms", auditor.begin(build).verdict()["raised"]["violations"], 0)
    require(evidence <= segments(), "evidence was pruned")
    promised = lenient.until("the rest", lambda v: v["operations"] > 502 and not v["silent"])
    expect("as promised", (promised["verdict"], promised["alarms"]), ("holds", []))


@case
def a_stale_read_after_a_long_stop_keeps_its_promise(build: Build) -> None:
    cluster = started(build)
    auditor = Auditor(*QUICK).begin(build)
    load(build, cluster)
    one, two, three = cluster.replicas.values()
    three.stop()
    # More operations than the streaming checker's window holds.
    cluster.bench(build, "--count", 100000, "--keys", 50, "--in-flight", 1024, "--value-size", "8B")
    auditor.until("the load", lambda v: v["operations"] >= 100500)
    for replica in (one, two):
        send(replica, SIGSTOP)
    three.start(build)
    wait_for("replica 3", lambda: three.answers("/livez"))
    words = ["--endpoints", three.address, "--consistency", "stale", "list", "bench/"]
    run(build.program("kv-cli"), *words)
    last = auditor.until("the read", lambda v: v["operations"] > 100500 and v["verdict"] == "holds")
    expect("the alarms", last["alarms"], [])


@case
def a_hole_is_raised_and_stays_in_the_coverage(build: Build) -> None:
    cluster = started(build, size=1)
    for _ in range(2):
        load(build, cluster)
        cluster.replicas[1].stop()
        cluster.replicas[1].start(build)
    load(build, cluster)
    cluster.stop()
    lost = min(Path("traces").glob("001-000002-*"))
    os.truncate(lost, lost.stat().st_size // 2)
    auditor = Auditor("--state", STATE).begin(build)
    holed = auditor.until("the hole", lambda v: v["raised"]["holes"] and v["operations"] >= 1000)
    expect("the verdict", (holed["verdict"], auditor.metric("audit_hole ")), ("unknown", 1))
    expect_in("hole 1", run(build.program("kv-audit"), "acknowledge", "--state", STATE))
    calm = auditor.until("the acknowledgement", lambda v: v["verdict"] == "holds")
    expect("the holes", (calm["holes"], calm["whole_run"]), (holed["holes"], "unknown"))
    expect("the metric", auditor.metric("audit_hole "), 0)


@case
def pruning_outlasts_a_dead_replica_and_leaves_a_sound_directory(build: Build) -> None:
    cluster = Cluster()
    cluster.start(build)
    flags = ["--state", STATE, "--rewind-limit", "1s", *QUICK]
    auditor = Auditor(*flags, "--prune", "0s").begin(build)
    patient = Auditor("--prune", "1d", *QUICK).begin(build)
    load(build, cluster)
    first = segments()
    for daemon in cluster.daemons[::-1]:  # Each start begins a segment.
        daemon.stop()
        daemon.start(build)
        daemon.await_ready()
    cluster.await_uplinks()
    dead = cluster.replicas[3]
    auditor.until("replica 3", lambda v: v["streams"][2]["cut"]["incarnation"] == 2)
    dead.stop(SIGKILL)
    load(build, cluster)
    wait_for("the limit", lambda: "will not go back" in auditor.log.read_text())
    wait_for("the first segments to go", lambda: not first & segments())
    wait_for("the metric", lambda: auditor.metric("audit_pruned_bytes_total"))
    expect("what is pruned before its age", patient.metric("audit_pruned_bytes_total"), 0)
    auditor.stop(SIGKILL)
    cluster.collector.stop(SIGKILL)
    cluster.collector.start(build)
    auditor.begin(build)
    cluster.replicas[3].start(build)
    cluster.replicas[3].await_ready()
    cluster.await_uplinks()
    load(build, cluster)
    cluster.stop()
    last = auditor.until("the end", lambda v: v["complete"])
    expect("the verdict", (last["verdict"], last["alarms"]), ("holds", []))
    expect("a plain audit", plain_audit(build)["verdict"], "holds")


@case
def a_tail_that_the_collector_lost_is_counted_once(build: Build) -> None:
    cluster = started(build, size=1)
    auditor = Auditor("--state", STATE, *QUICK).begin(build)
    load(build, cluster)
    auditor.until("the load", lambda v: v["operations"] >= 500)
    auditor.stop()
    cluster.collector.stop(SIGKILL)
    newest = Path("traces", max(segments()))
    os.truncate(newest, newest.stat().st_size // 2)
    auditor.begin(build)
    cluster.collector.start(build)
    cluster.collector.await_ready()
    cluster.await_uplinks()
    load(build, cluster)
    cluster.stop()
    last = auditor.until("the end", lambda v: v["complete"])
    expect("the verdict", (last["verdict"], last["alarms"]), ("holds", []))
    expect("the operations", last["operations"], plain_audit(build)["operations"])


@case
def a_state_that_cannot_be_used_is_refused_and_left_alone(build: Build) -> None:
    with directory("other"):
        started(build, size=1).stop()
    started(build, size=1).stop()
    auditor = Auditor("--state", STATE).begin(build)
    auditor.until("the trace", lambda v: v["complete"])
    follow = ["--follow", "traces", "--state", STATE]
    expect_in("another follower holds its lock", refusal(build, *follow))
    auditor.stop()
    expect_in("without --strict", refusal(build, *follow, "--strict"))
    expect_in("traces of cluster", refusal(build, "--follow", "other/traces", "--state", STATE))
    sound = Path(STATE).read_bytes()
    for contents, message in [
        (sound[:8] + b"\x09" + sound[9:], "from a newer kv-audit"),
        (sound[:-20] + bytes([sound[-20] ^ 1]) + sound[-19:], "damaged"),
        (sound[:-1], "damaged"),
        (b"", "damaged"),
        (b"somebody's notes on something", "not a state"),
    ]:
        Path(STATE).write_bytes(contents)
        expect_in(message, refusal(build, *follow))
        expect("the refused file", Path(STATE).read_bytes(), contents)
    expect_in("not a regular file", refusal(build, "--follow", "traces", "--state", "other"))
    expect_in("is a file", refusal(build, "--follow", STATE))
    expect_in("--json", refusal(build, "--follow", "traces", "--json"))
    expect_in("--follow", refusal(build, "traces", "--prune", "1h"))
    expect_in("--insecure", refusal(build, "--follow", "traces", "--http-listen", "0.0.0.0:9401"))


@case
def the_port_follows_the_rules_for_tls_and_tokens(build: Build) -> None:
    run(ROOT / "deploy/make-certs", "certs", "collector=127.0.0.1")
    for suffix in ("crt", "key"):
        shutil.copy(f"certs/collector.{suffix}", f"certs/auditor.{suffix}")
    auditor = Auditor(certs=Path("certs")).begin(build)
    tls = ssl.create_default_context(cafile="certs/ca.crt")
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
    )

    def status(method: str, path: str, **headers: str) -> int:
        request = urllib.request.Request(
            f"https://{auditor.http}{path}", None, headers, method=method
        )
        try:
            return int(opener.open(request).status)
        except urllib.error.HTTPError as error:
            return error.code

    def token(role: str) -> str:
        return Path(f"certs/{role}.token").read_text().strip()

    for path in ("/", "/verdict", "/metrics", "/evidence/1"):
        expect(f"{path} without a token", status("GET", path), 401)
    expect("/livez", status("GET", "/livez"), 200)
    password = "Basic " + base64.b64encode(f"me:{token('read-only')}".encode()).decode()
    expect("a browser", status("GET", "/", Authorization=password), 200)
    post = partial(status, "POST", "/acknowledge")
    admin = f"Bearer {token('admin')}"
    expect("no token", post(), 401)
    expect("a writer", post(Authorization=f"Bearer {token('read-write')}"), 403)
    expect("another site", post(Authorization=admin, Origin="null"), 403)
    expect("an admin", post(Authorization=admin), 200)
    Path("certs/tokens").write_text(f"admin {token('admin')}\n")
    send(auditor, SIGHUP)
    wait_for("the reload", lambda: status("GET", "/", Authorization=password) == 401)


@case
def the_daemons_serve_every_metric_that_an_alert_names(build: Build) -> None:
    cluster = started(build, size=1)
    auditor = Auditor().begin(build)
    auditor.until("the trace", lambda v: v["streams"])
    finish(start("promtool", "check", "metrics"), stdin=auditor.request("/metrics").body)
    served = "".join(daemon.request("/metrics").body for daemon in [auditor, *cluster.daemons])
    named = re.findall(r"\blightcone_\w+", (ROOT / "deploy/alerts.yaml").read_text())
    require(len(named) > 3, "the rules name no metrics")
    for name in named:
        require(re.search(f"^{name}[ {{]", served, re.M), f"no daemon serves {name}")


def photograph(browser: Browser, name: str) -> None:
    if "SCREENSHOTS" in os.environ:
        picture = browser.call("Page.captureScreenshot", captureBeyondViewport=True)["data"]
        Path(os.environ["SCREENSHOTS"], f"follow-{name}.png").write_bytes(base64.b64decode(picture))


@case
def the_page_turns_red_by_itself_and_green_at_a_click(build: Build) -> None:
    cluster = started(build)
    auditor = Auditor("--strict", *QUICK).begin(build)
    load(build, cluster)
    browser = Browser(str(find_chromium()), Path.cwd())
    try:
        browser.resize(1400, 1500 if "SCREENSHOTS" in os.environ else 900)
        browser.visit(f"http://{auditor.http}/")
        looks = "document.getElementById('banner').className === '{}'".format
        browser.wait_for(looks("holds"))
        expect_in("raft", browser.text("#stores"))
        photograph(browser, "green")
        read_stale(build, cluster, MARKUP)
        browser.wait_for(looks("violated"))
        browser.wait_for("document.getElementById('streams').textContent.includes('silent')")
        expect(
            "the drawing", browser.each("#drawing", "e.src"), [f"http://{auditor.http}/evidence/1"]
        )
        require(not re.search("undefined|NaN", browser.text("body")), browser.text("body"))
        drawn = "document.getElementById('drawing').contentDocument.querySelector('#drawing *')"
        browser.wait_for(f"{drawn} !== null")
        photograph(browser, "red")
        browser.click("#acknowledge button")  # First, since the replicas' return moves the button.
        auditor.until("the click", lambda v: v["acknowledged"]["violations"])
        resume(cluster)
        browser.wait_for(looks("holds"))
        photograph(browser, "acknowledged")
        expect("what the page logged", browser.complaints, [])
        auditor.stop()
        browser.wait_for(looks(""))
    finally:
        browser.close()


def main(output: Path, tap: Path, wanted: str) -> int:
    lines: list[str] = []
    for function in CASES:
        name = function.__name__
        if wanted not in name:
            continue
        ok = True
        if function is the_page_turns_red_by_itself_and_green_at_a_click and not find_chromium():
            name += " # SKIP Chromium is not installed"
        else:
            ok = passes(partial(function, Build("today", ROOT, output)))
        lines.append(f"{'ok' if ok else 'not ok'} {len(lines) + 1} - {name}")
        print(lines[-1], flush=True)
    tap.write_text("\n".join([f"1..{len(lines)}", *lines, ""]))
    return 0 if lines and all(line.startswith("ok") for line in lines) else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve(), "".join(sys.argv[3:])))
