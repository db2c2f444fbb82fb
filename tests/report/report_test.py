"""Drives kv-audit's pages in a browser.

    report_test.py BUILD_DIR TAP_FILE
"""

import functools
import json
import re
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path
from typing import Any, Union

from browser import Browser, find_chromium

HISTORIES = Path(__file__).resolve().parent / "histories"
MARKUP = "</script><img src=x><!--&'"
LARGEST = 2**64 - 1
SEEDS_TRIED_MAX = 100

# What every diagram must obey, as a list of faults.
FAULTS = """report.scenes.flatMap((_, index) => {
  showScene(index);
  const { scene, view } = state;
  const faults = [];
  for (const places of view.layouts) {
    for (const [event, causes] of view.causes) {
      if (causes.some((cause) => places.get(cause) >= places.get(event))) faults.push("backwards");
      if (event.source && !precedes(event.source, event)) faults.push("unordered message");
    }
  }
  for (const { before, after, kind } of scene.evidence ? scene.evidence.links : []) {
    const [a, b] = [scene.operations[before], scene.operations[after]];
    if (kind === "precedes" && !precedes(a.end, b.start)) faults.push("no chain");
    if (kind === "unheard" && precedes(b.start, a.end)) faults.push("heard");
  }
  for (const operation of view.operations) {
    const { start, end, quorum, answerer } = operation;
    if (start && end && !precedes(start, end)) faults.push("ends before it starts");
    if (quorum && !quorum.includes(answerer)) faults.push("answered from outside the quorum");
    const { linearization } = operation;
    const later =
      operation.ordinal && linearization !== "r1" ? linearizationOf(view, operation) : [];
    for (const other of later.slice(later.indexOf(operation) + 1)) {
      if (start && other.end && !precedes(start, other.end)) faults.push("not linearized");
    }
  }
  return [...new Set(faults)].map((fault) => `${scene.title}: ${fault}`);
})"""


def expect(actual: Any, wanted: Any) -> None:
    assert actual == wanted, f"{actual!r} is not {wanted!r}"


class Cases:
    def __init__(self, build: Path, scratch: Path, browser: Browser) -> None:
        self.build, self.scratch, self.browser = build, scratch, browser
        self.page = scratch / "page.html"
        self.run("bin/kv-sim", "theorems", "--seeds", "1", "--trace", scratch)
        (scratch / "long").mkdir()
        self.run("tests/make-trace", "mixed", "50000", scratch / "long")

    def run(self, program: str, *arguments: Union[str, Path], code: int = 0) -> str:
        done = subprocess.run([self.build / program, *arguments], capture_output=True, text=True)
        expect((done.returncode, done.stderr), (code, done.stderr))
        return done.stderr

    def open(self, path: Union[str, Path], *flags: str, code: int = 0) -> Browser:
        self.run("bin/kv-audit", "--html", self.page, *flags, self.scratch / path, code=code)
        self.browser.open(self.page)
        return self.browser

    def write(self, *operations: dict[str, Any]) -> Path:
        """A history with no clocks, in which the operations run one after another."""
        events = [{**own, "type": kind} for own in operations for kind in ("invoke", "ok")]
        path = self.scratch / "history.jsonl"
        path.write_text("".join(json.dumps(event) + "\n" for event in events))
        return path

    @functools.cache
    def simulate_a_failover(self) -> Path:
        """The first run with a restart and a second leader, whatever the simulator's mix."""
        for seed in range(1, SEEDS_TRIED_MAX):
            traces = self.scratch / f"seed-{seed}"
            self.run("bin/kv-sim", "--seed", str(seed), "--replicas", "3", "--trace", traces)
            audit = self.build / "bin/kv-audit"
            dump = subprocess.run([audit, "dump", traces], capture_output=True).stdout
            terms = set(re.findall(rb"leader in term \d+", dump))
            holds = subprocess.run([audit, traces], capture_output=True).returncode == 0
            if holds and len(terms) > 1 and b"event 2.1: start" in dump.split(b"What follows")[0]:
                print("Seed", seed)
                return traces
        raise AssertionError("no simulated run has a failover")

    def facts(self) -> dict[str, str]:
        return dict(self.browser.each("#details tr", "[...e.cells].map((c) => c.innerText)"))

    def bar(self, label: str) -> Any:
        titles = self.browser.each(".bar > title", "e.textContent")
        index = [title.startswith(label) for title in titles].index(True)
        return self.browser.box("#diagram .bar rect", index)

    def test_an_operation_shows_its_result_quorum_and_place(self) -> None:
        page = self.open("dilated-read-index")
        assert "R3 holds for 3 operations" in page.text("#verdict")
        expect(page.text("#levels").count("✓ holds"), 4)
        page.click("#fit")
        page.click("#diagram")
        page.press("Escape", "n")
        facts = self.facts()
        assert facts["Request"].startswith('put "k0"')
        expect(facts["Result"], f"ok, version {facts['Version']}, revision 2")
        assert facts["Answered by"] in facts["Quorum"].split(", ")
        assert len(facts["Quorum"].split(", ")) >= 2
        assert facts["Linearization"].startswith("number 1 ")
        page.click("#details button")
        assert self.facts()["Linearization"].startswith("number 2 ")
        expect(page.evaluate(FAULTS), [])

    def test_a_healthy_page_opens_on_the_first_result_and_raises_no_alarm(self) -> None:
        page = self.open(self.simulate_a_failover())
        first = """(() => {
          showScene(report.scenes.findIndex((scene) => !scene.term));
          const ends = state.view.operations.filter((own) => own.end);
          const x = Math.min(...ends.map((own) => spanOf(state.view, own)[1]));
          return x > camera.left && x < camera.left + visibleLength();
        })()"""
        expect(page.evaluate(first), True)
        assert "✗" not in "".join(page.each("svg text", "e.textContent"))

    def test_both_checkers_draw_the_evidence_and_the_coverage(self) -> None:
        for checker in "in-memory", "streaming":
            page = self.open("lease", "--checker", checker, code=1)
            assert f"Checker: {checker}." in page.text("#counts")
            assert "in 1 span with 0 holes" in page.text("#coverage-summary")
            assert "Evidence against R2 on raft" in page.text("#scenes")
            expect(len(page.each("#spans rect.violated", "e.tagName")), 1)
            expect(page.evaluate(FAULTS), [])

    def test_an_event_shows_its_clock_past_and_future(self) -> None:
        page = self.open(HISTORIES / "ring.jsonl", code=1)
        assert "observers disagree on the order" in page.text("#verdict")
        bar = self.bar("[1]")
        page.drag(bar["right"], bar["y"] + bar["height"] / 2)
        expect(page.text("#details h2"), "Event 4 of process n0")
        facts = self.facts()
        expect([facts[f"process n{i}"] for i in range(5)], ["4", "0", "1", "1", "1"])
        expect((facts["Past (shaded)"], facts["Future (hatched)"]), ("4 events", "0 events"))
        expect(len(page.each("#diagram polygon.past, #diagram polygon.future", "1")), 2)
        page.press("ArrowLeft")
        expect(self.facts()["Future (hatched)"], "4 events")
        page.press("ArrowDown")
        assert page.text("#details h2").endswith("of process n1")
        page.press("Escape")
        expect(page.each("#diagram polygon", "1"), [])

    def test_a_stale_read_fails_for_one_observer_and_passes_for_another(self) -> None:
        for path, write, read in (
            (self.scratch / "lease", "[2]", "[1]"),
            (HISTORIES / "stale-read.jsonl", "[1]", "[2]"),
        ):
            page = self.open(path, code=1)
            assert page.text("#evidence h2").startswith("Evidence against R2")
            assert "No linearization exists" in page.text("#caption")
            assert self.bar(write)["right"] < self.bar(read)["left"]
            page.prefer(motion="no-preference")
            page.click("#observers .holds")
            page.wait_for("document.querySelector('#diagram .points') !== null")
            page.prefer()
            assert f"{read} → {write}" in page.text("#caption")
            assert self.bar(write)["right"] > self.bar(read)["left"]
            expect(page.evaluate(FAULTS), [])

    def test_a_lease_read_has_a_quorum_of_one(self) -> None:
        page = self.open("lease", code=1)
        bar = self.bar("[1]")
        page.drag(bar["x"] + bar["width"] / 2, bar["y"] + bar["height"] / 2)
        facts = self.facts()
        expect((facts["Quorum"], facts["Asked for"]), (facts["Answered by"], "a lease read"))

    def test_each_observer_of_the_ring_has_an_order_that_another_rejects(self) -> None:
        for path, has_arrows in (
            (self.scratch / "schedule-b-5", True),
            (HISTORIES / "ring.jsonl", False),
        ):
            page = self.open(path, code=1)
            expect(page.each("#observers button", "e.innerText"), [f"{c} ✓" for c in "ABCDE"])
            expect(page.each("#diagram .message", "e.getAttribute('d') !== ''"), [has_arrows])
            page.click("#diagram")
            for first in range(1, 6):
                ends, begins = f"[{first}]", f"[{first % 5 + 1}]"
                assert self.bar(ends)["right"] < self.bar(begins)["left"]
                order = re.findall(r"as (.*?)\. Observer . rejects it", page.text("#caption"))[0]
                assert order.index(ends) < order.index(begins)
                page.press("]")
            expect(page.evaluate(FAULTS), [])

    def test_no_observer_excuses_a_violation_of_r1(self) -> None:
        page = self.open("new-then-old", code=1)
        assert page.text("#caption").startswith("Every observer sees")
        expect(page.each("#observers .holds", "1"), [])
        expect(page.evaluate(FAULTS), [])

    def test_the_timeline_has_terms_and_restarts(self) -> None:
        traces = self.simulate_a_failover()
        page = self.open(traces)
        marks = page.each("#marks li", "e.textContent")
        assert len({re.findall(r"term \d+", m)[0] for m in marks if "is leader" in m}) > 1
        restart = next(mark for mark in marks if re.search(r"starts \(--around \d:2\.", mark))
        assert page.each("#timeline .leader", "1")
        expect(page.evaluate(FAULTS), [])
        place = restart.split()[-1].rstrip(")")
        expect(self.open(traces, "--around", place).text("#scenes button"), f"Around {place}")

    def test_heartbeats_are_folded_away_until_asked_for(self) -> None:
        page = self.open("dilated-read-index")
        page.click("#fit")
        is_drawn = "e.getAttribute('d') !== ''"
        expect(page.each("#diagram .heartbeat", is_drawn), [False])
        assert "Folded away" in page.text("#omitted")
        page.click("#heartbeats")
        page.click("#fit")
        expect(page.each("#diagram .heartbeat", is_drawn), [True])

    def test_filters_pan_and_zoom(self) -> None:
        writes: list[dict[str, Any]] = [
            {"process": i % 2, "f": "write", "key": f"k{i % 3}"} for i in range(30)
        ]
        page = self.open(self.write(*({**own, "value": i} for i, own in enumerate(writes))))
        before = self.bar('write "k2" = 2 ')
        page.drag(before["x"] + 30, before["y"] + 5, -50)
        expect(round(self.bar('write "k2" = 2 ')["x"] - before["x"]), -50)
        page.click("#fit")
        expect(len(page.each("#diagram .bar", "1")), 30)
        page.click("#zoom-in")
        assert len(page.each("#diagram .bar", "1")) < 30
        page.choose("#key", '"k1"')
        page.choose("#client", "process 0")
        values = page.each(".bar > title", "e.textContent.split(' ')[3]")
        expect(values, ["4", "10", "16", "22", "28"])
        assert "Drawn: 5 of 30 operations" in page.text("#omitted")

    def test_markup_stays_text_and_counters_exact(self) -> None:
        write = {"process": MARKUP, "f": "write", "key": MARKUP, "value": MARKUP + "\u202e"}
        events = [
            {**write, "type": "invoke", "clock": {MARKUP: LARGEST - 1}},
            {**write, "type": "ok", "clock": {MARKUP: LARGEST}, "version": LARGEST - 2},
        ]
        path = self.scratch / "<b>.jsonl"
        path.write_text("".join(json.dumps(event) + "\n" for event in events))
        page = self.open(path, "--key", MARKUP)
        page.click("#diagram .bar rect")
        assert "<img src=x" in self.facts()["Request"], self.facts()
        assert "\u202e" not in page.text("body")
        expect(self.facts()["Version"], str(LARGEST - 2))
        expect(page.each("img, #source b", "1"), [])
        page.press("ArrowRight")
        expect(page.text("#clock td"), str(LARGEST))
        expect(self.facts()["Past (shaded)"], "1 event")

    def test_a_long_run_shows_a_window_and_says_so(self) -> None:
        page = self.open("long", "--around", "30000")
        assert re.search(r"Drawn: 1,000 of 50,\d+ operations.*--around", page.text("#omitted"))
        numbers = page.evaluate("state.scene.operations.map((operation) => operation.number)")
        expect((min(numbers), max(numbers)), (29500, 30499))
        expect(page.evaluate(FAULTS), [])
        key = page.evaluate("state.scene.operations[0].keys[0].text")
        page = self.open("long", "--key", key.strip('"'))
        expect(page.each("#key option", "e.textContent"), ["all", key])

    def test_a_history_without_operations_has_a_page(self) -> None:
        page = self.open(self.write({"process": "nemesis", "f": "kill"}))
        page.click("#diagram")
        page.press("n", "ArrowDown", "]", "+")
        assert "holds trivially" in page.text("#diagnostics")

    def test_the_theme_follows_the_system_and_the_button(self) -> None:
        self.browser.prefer("dark")
        page = self.open(HISTORIES / "ring.jsonl", code=1)
        expect(page.each("html", "getComputedStyle(e).colorScheme"), ["dark"])
        page.click("#theme")
        expect(page.each("html", "getComputedStyle(e).colorScheme"), ["light"])
        page.prefer()

    def test_bad_flags_name_their_cause(self) -> None:
        html = ["--html", str(self.page)]
        for flags, cause in (
            (["--key", "k0"], "give --html FILE too"),
            ([*html, "--key", "absent"], "no operation has the key 'absent'"),
            ([*html, "--around", "4"], "there are 3 operations"),
            ([*html, "--around", "1:9.1"], "no such event"),
            ([*html, "--around", "101%"], "--around takes"),
            ([*html, "dump"], "--html is for an audit"),
            (["--html", str(self.scratch / "absent" / "page.html")], "No such file"),
            (["--html", "/dev/full"], "No space left"),
        ):
            assert cause in self.run("bin/kv-audit", *flags, self.scratch / "lease", code=2), cause


def run_case(cases: Cases, name: str) -> bool:
    cases.browser.complaints.clear()
    try:
        getattr(cases, name)()
        expect(cases.browser.complaints, [])
        expect(set(cases.browser.requests) - {cases.page.as_uri()}, set())
    except Exception:
        traceback.print_exc()
        print("Console:", cases.browser.complaints)
        return False
    return True


def main(build: Path, tap: Path) -> int:
    program = find_chromium()
    if program is None:
        tap.write_text("1..1\nok 1 - report # SKIP there is no Chromium\n")
        return 77
    names = [name for name in vars(Cases) if name.startswith("test_")]
    lines = [f"1..{len(names)}"]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        browser = Browser(program, Path(scratch))
        try:
            browser.prefer()
            cases = Cases(build, Path(scratch), browser)
            for number, name in enumerate(names, 1):
                lines.append(f"{'ok' if run_case(cases, name) else 'not ok'} {number} - {name}")
                print(lines[-1], flush=True)
        finally:
            browser.close()
    tap.write_text("\n".join(lines) + "\n")
    return int(any(line.startswith("not") for line in lines))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve(), Path(sys.argv[2])))
