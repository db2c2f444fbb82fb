"""Types the tutorial's commands into one shell, and compares what they print with the page.

    tutorial_test.py BUILD_DIR

Only the addresses are replaced. The README's transcript must be a part of the same session.
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

from cases import require
from programs import ENVIRONMENT, PATIENCE_SECONDS, reserve_address
from releases import ROOT

DONE = "-- done --\n"
# These only look, and what they show trails the run by a moment.
REPEATABLE = ("curl ", "kv-audit traces", "kv-cli health", "kv-cli get colour --timeout")


@cache
def address_for(_written: str) -> str:
    return reserve_address()


def read_session(page: Path) -> list[tuple[str, str]]:
    """Each command of the console blocks, with its output."""
    text = "".join(re.findall(r"```console\n(.*?)```", page.read_text(), re.S))
    text = re.sub(r"127\.0\.0\.1:\d+", lambda written: address_for(written[0]), text)
    steps = re.split(r"^\$ (.*)\n", text, flags=re.M)[1:]
    require(len(steps) > 0, f"{page} has no commands")
    return list(zip(steps[::2], steps[1::2]))


def matches(command: str, shown: str, printed: str) -> bool:
    """Three dots stand for anything. An audit's ids and counts differ from run to run."""

    def normal(text: str) -> str:
        if command.startswith("kv-audit"):
            text = re.sub(r"(?<![\w#\[])(?:[0-9a-f]{16}|\d+)\b", "N", text)
        text = re.sub(r'"version":\d+', "N", text)  # Each election takes a position in the log.
        return " ".join(text.split())

    pattern = ".*".join(re.escape(normal(part)) for part in shown.split("..."))
    return re.fullmatch(pattern, normal(printed)) is not None


def type_in(shell: subprocess.Popen[str], command: str) -> str:
    assert shell.stdin and shell.stdout
    print(f"{command}\necho {DONE}", end="", file=shell.stdin, flush=True)
    printed = ""
    while (line := shell.stdout.readline()) != DONE:
        require(line != "", f"the shell ended at '{command}':\n{printed}")
        if not re.match(r"bash: line \d+: +\d+ Killed", line):
            printed += line
    return printed


def follow_tutorial(shell: subprocess.Popen[str]) -> None:
    session = []
    for command, shown in read_session(ROOT / "docs/getting-started/tutorial.md"):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not matches(command, shown, printed := type_in(shell, command)):
            may_repeat = command.startswith(REPEATABLE) and time.monotonic() < deadline
            require(may_repeat, f"'{command}' printed:\n{printed}\nThe page has:\n{shown}")
            time.sleep(0.1)
        print(f"$ {command}\n{printed}", end="", flush=True)
        session.append((command, printed))
    require(type_in(shell, "jobs -pr") == "", "the tutorial leaves a process running")

    rest = iter(session)
    for command, shown in read_session(ROOT / "README.md"):
        is_next = (typed == command and matches(command, shown, out) for typed, out in rest)
        require(any(is_next), f"the README's '{command}' is not as in the tutorial's session")


def main() -> None:
    path = f"{Path(sys.argv[1]).resolve()}/bin:{os.environ['PATH']}"
    signal.signal(signal.SIGALRM, lambda *_: sys.exit("the tutorial hangs"))
    signal.alarm(3 * PATIENCE_SECONDS)
    with tempfile.TemporaryDirectory() as directory, subprocess.Popen(
        ["bash"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        cwd=directory,
        env={**ENVIRONMENT, "PATH": path, "KV_TIMEOUT": "30s", "no_proxy": "*", "LC_ALL": "C"},
        text=True,
        start_new_session=True,
    ) as shell:
        try:
            follow_tutorial(shell)
        finally:
            os.killpg(shell.pid, signal.SIGKILL)


if __name__ == "__main__":
    main()
