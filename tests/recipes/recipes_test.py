"""Causes each accident of docs/operating/operations.md, and runs its recipe as the page has it.

    recipes_test.py BUILD_DIR TAP_FILE [PART_OF_A_NAME]

Each machine is a directory. Only the addresses and /backup are replaced in a command.
"""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cases import expect, require
from programs import PATIENCE_SECONDS, finish, reserve_address, run, start, wait_for
from release_test import passes
from releases import ROOT

PAGE = (ROOT / "docs/operating/operations.md").read_text()
USUAL = "kv-server --id {} --cluster 1=db1:7400,2=db2:7400,3=db3:7400 --data-dir data"
STORES = ["raft", "abd", "abd-single", "quorum"]


def read_recipes() -> dict[str, list[list[str]]]:
    """The shell blocks under each heading, as lists of commands."""
    sections = re.split(r"^#+ (.*)\n", re.sub(r" *\\\n *", " ", PAGE), flags=re.M)[1:]
    found = {}
    for heading, text in zip(sections[::2], sections[1::2]):
        if blocks := re.findall(r"```sh\n(.*?)```", text, re.S):
            found[heading] = [block.splitlines() for block in blocks]
    return found


class Site:
    def __init__(self, programs: Path, blocks: list[list[str]]) -> None:
        self.blocks = blocks
        self.addresses = {f"db{n}": reserve_address() for n in range(1, 5)}
        self.servers: dict[str, subprocess.Popen[str]] = {}
        self.env = {
            "PATH": f"{programs}:{os.environ['PATH']}",
            "KV_ENDPOINTS": ",".join(list(self.addresses.values())[:3]),
            "KV_TIMEOUT": "30s",
            "KV_COMPARE_INTERVAL": "500ms",
        }
        for name in [*self.addresses, "backup"]:
            os.mkdir(name)

    def command(self, machine: str, line: str) -> list[str]:
        line = re.sub(r"(db\d):7400", lambda host: self.addresses[host[1]], line)
        return ["env", "-C", machine, *shlex.split(line.replace("/backup/", "../backup/"))]

    def serve(self, machine: str, line: str) -> None:
        require(machine not in self.servers, f"a replica runs on {machine} already")
        with open(f"{machine}.log", "a") as log:
            words = self.command(machine, line)
            self.servers[machine] = start(*words, out=log, err=log, env=self.env, is_daemon=True)

    def follow_recipe(self) -> str:
        """Runs the next block, and returns what it printed. A comment says where a line runs."""
        printed = ""
        for text in self.blocks.pop(0):
            line, _, comment = text.partition("#")
            for machine in re.findall(r"db\d", comment) or ["db1"]:
                if line.startswith("kv-server --"):
                    self.serve(machine, line)
                else:
                    printed += "".join(finish(start(*self.command(machine, line), env=self.env)))
        return printed

    def cli(self, line: str, code: int = 0) -> str:
        return run(*self.command(".", f"kv-cli {line}"), code=code, env=self.env)

    def kill(self, *machines: str) -> None:
        for machine in machines:
            self.servers[machine].kill()
            finish(self.servers.pop(machine), -signal.SIGKILL)

    def await_exit(self, machine: str, code: int, words: str) -> None:
        finish(self.servers.pop(machine), code)
        require(words in Path(f"{machine}.log").read_text(), f"{machine} does not say '{words}'")

    def await_voters(self, *ids: int) -> None:
        def are_listed() -> bool:
            words = self.command(".", "kv-cli status --json --timeout 2s")
            out = start(*words, env=self.env).communicate(timeout=PATIENCE_SECONDS)[0]
            replicas = json.loads(out).get("replicas", [])
            up = [one for one in replicas if one.get("voter") and one.get("follows")]
            return sorted(one["id"] for one in up) == list(ids)

        wait_for(f"the voters {ids}", are_listed)

    def start_three(self) -> None:
        for n in (1, 2, 3):
            self.serve(f"db{n}", USUAL.format(n))
        self.await_voters(1, 2, 3)
        self.write("kept")

    def write(self, value: str) -> None:
        for store in STORES:
            self.cli(f"--store {store} put k {value}" + (" --w 3" if store == "quorum" else ""))

    def expect_values(self, machine: str, value: str = "kept") -> None:
        for store in STORES:
            found = self.cli(f"--endpoints {machine}:7400 --store {store} get k")
            expect(f"k in {store} on {machine}", found, f"{value}\n")


def add(site: Site) -> None:
    site.start_three()
    site.follow_recipe()
    site.await_voters(1, 2, 3, 4)
    site.expect_values("db4")


def remove(site: Site) -> None:
    site.start_three()
    site.follow_recipe()
    site.await_exit("db3", 0, "has been removed")
    site.expect_values("db1")


def transfer(site: Site) -> None:
    site.start_three()
    site.follow_recipe()
    require("leading in term" in Path("db2.log").read_text(), "replica 2 never led")


def back_up_and_restore(site: Site) -> None:
    site.start_three()
    site.follow_recipe()
    site.write("later")
    site.kill("db1", "db2", "db3")
    site.follow_recipe()
    site.await_voters(1, 2, 3)
    site.expect_values("db3")


def replace(site: Site) -> None:
    site.start_three()
    elsewhere = "kv-server --id 3 --join db1:7400 --listen db4:7400 --data-dir data --replace"
    site.serve("db4", elsewhere)
    site.await_exit("db4", 1, "still answers")
    recipe = site.blocks[0]
    for new_id in (4, 5):
        site.kill("db3")
        site.blocks = [recipe]
        site.follow_recipe()
        site.await_voters(1, 2, new_id)
        shutil.rmtree("db3/data.old")
    site.kill("db3", "db1")
    site.serve("db3", recipe[-1].partition("#")[0])
    site.cli("--endpoints db3:7400 put other value")
    site.await_voters(2, 5)
    expect("k", site.cli("--endpoints db3:7400 --store abd get k"), "kept\n")


def wiped_founder(site: Site) -> None:
    usual = "kv-server --listen db1:7400 --data-dir data"
    site.serve("db1", usual)
    for n in (2, 3):
        site.cli(f"--endpoints db1:7400 member add {n} db{n}:7400")
        site.serve(f"db{n}", f"kv-server --id {n} --join db1:7400 --data-dir data")
        site.await_voters(*range(1, n + 1))
    site.write("kept")
    site.kill("db1")
    shutil.rmtree("db1/data")
    site.serve("db1", usual)
    site.await_exit("db1", 1, "a second cluster")
    site.follow_recipe()
    site.await_voters(2, 3, 4)
    site.expect_values("db1")


def old_copy(site: Site) -> None:
    site.start_three()
    site.servers["db2"].send_signal(signal.SIGSTOP)
    shutil.copytree("db2/data", "copy")
    site.servers["db2"].send_signal(signal.SIGCONT)
    site.kill("db3")
    site.cli("--endpoints db1:7400 put k acknowledged")
    site.cli("--endpoints db1:7400 put other 1")  # Its batch records that the first is committed.
    site.kill("db1", "db2")
    shutil.rmtree("db2/data")
    shutil.copytree("copy", "db2/data")
    for n in (2, 3):
        site.serve(f"db{n}", USUAL.format(n))
    for n in range(5):
        site.cli(f"--endpoints db2:7400 put other {n}")
    site.serve("db1", USUAL.format(1))
    site.await_exit("db1", 1, "two histories")
    site.follow_recipe()
    site.await_voters(2, 3, 4)
    expect("k", site.cli("--endpoints db1:7400 get k"), "kept\n")

    run(*site.command("db4", "kv-server restore /backup/db1.backup"), env=site.env)
    site.serve("db4", "kv-server --listen db4:7400")
    expect("k in the saved history", site.cli("--endpoints db4:7400 get k"), "acknowledged\n")


def majority_lost(site: Site) -> None:
    site.start_three()
    site.kill("db3")  # So that the survivor has had a part in every write.
    for store in STORES:
        site.cli(f"--store {store} put k latest")
    site.kill("db1", "db2")
    for machine in ("db2", "db3"):
        shutil.rmtree(f"{machine}/data")
    site.follow_recipe()
    site.await_voters(1, 2, 3)
    site.expect_values("db3", "latest")


def compare(site: Site) -> None:
    site.start_three()
    require("is the same" in site.follow_recipe(), "the replicas are not said to agree")


def failed_first_start(site: Site) -> None:
    site.serve("db4", "kv-server --listen db2:7400")
    site.cli("--endpoints db2:7400 put k v")
    site.serve("db1", "kv-server --listen db2:7400 --data-dir data")
    site.await_exit("db1", 1, "in use")
    site.kill("db4")
    site.follow_recipe()
    for n in (2, 3):
        site.serve(f"db{n}", USUAL.format(n))
    site.await_voters(1, 2, 3)


def full_disk(site: Site) -> None:
    """A limit on the data stands in for the volume, which only root could mount."""
    site.env["KV_MAX_DATA_SIZE"] = "64KiB"
    site.start_three()
    site.cli(f"put old/report {'x' * 100_000}")
    site.cli("--endpoints db1:7400 get old/report")
    site.cli("--endpoints db1:7400 put more x", code=3)
    site.follow_recipe()
    site.cli("--endpoints db1:7400 get old/report", code=1)
    site.cli("--endpoints db1:7400 put more x")


ACCIDENTS: dict[str, Callable[[Site], None]] = {
    "Add a replica": add,
    "Remove a replica": remove,
    "Move leadership and restart": transfer,
    "Back up and restore": back_up_and_restore,
    "A replica is dead, wiped or damaged": replace,
    "The founder lost its volume": wiped_founder,
    "A volume was put back from an old copy": old_copy,
    "A majority is lost": majority_lost,
    "The replicas differ": compare,
    "The disk is full": full_disk,
    "A first start failed": failed_first_start,
}


def try_recipe(programs: Path, heading: str, blocks: list[list[str]]) -> None:
    require(heading in ACCIDENTS and blocks, "each recipe needs a test, and each test a recipe")
    site = Site(programs, blocks)
    ACCIDENTS[heading](site)
    expect("the blocks that were not run", site.blocks, [])


def main(build: Path, tap: Path, wanted: str) -> int:
    recipes = read_recipes()
    lines: list[str] = []
    for heading in dict.fromkeys([*recipes, *ACCIDENTS]):
        if wanted in heading:
            ok = passes(partial(try_recipe, build / "bin", heading, recipes.get(heading, [])))
            lines.append(f"{'ok' if ok else 'not ok'} {len(lines) + 1} - {heading}")
            print(lines[-1], flush=True)
    tap.write_text("\n".join([f"1..{len(lines)}", *lines, ""]))
    return 0 if lines and all(line.startswith("ok") for line in lines) else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve(), "".join(sys.argv[3:])))
