"""Starting, watching and ending the programs under measurement."""
import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

Command = Sequence[object]
Json = dict[str, Any]
T = TypeVar("T")

MB = 1e6
HOST = "127.0.0.1"
PORTS = range(20000, 32000)  # Below those that the kernel gives to outgoing connections.
WAIT_SECONDS_MAX = 60
STOP_SECONDS_MAX = 30
LOAD_SECONDS_MAX = 1800
POLL_SECONDS = 0.05
SHORT_RUN_SECONDS = 0.3
LOG_TAIL_SIZE = 1500

# Settings in the caller's environment must not change either side's defaults.
ENVIRONMENT = {
    name: value for name, value in os.environ.items() if not name.startswith(("KV_", "ETCD_"))
}


class Failure(Exception):
    """A measurement that cannot be trusted or could not be made."""


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def words(command: Command) -> list[str]:
    return [str(word) for word in command]


def attempt(command: Command, cwd: Path | None = None) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        words(command), cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True, errors="replace"
    )


def output_of(command: Command, cwd: Path | None = None) -> str:
    done = attempt(command, cwd)
    if done.returncode != 0:
        told = (done.stdout + done.stderr)[-LOG_TAIL_SIZE:].strip()
        raise Failure(f"{' '.join(words(command))} exited with {done.returncode}: {told}")
    return done.stdout


def wait_for(what: str, probe: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + WAIT_SECONDS_MAX
    while time.monotonic() < deadline:
        if (found := probe()) is not None:
            return found
        time.sleep(POLL_SECONDS)
    raise Failure(f"waited {WAIT_SECONDS_MAX} s for {what}")


_untried_ports = random.sample(PORTS, len(PORTS))


def free_address() -> str:
    while _untried_ports:
        port = _untried_ports.pop()
        with socket.socket() as probe:
            try:
                probe.bind((HOST, port))
            except OSError:
                continue
        return f"{HOST}:{port}"
    raise Failure("no port is free")


def size_of_files(directory: Path, pattern: str = "*") -> int:
    total = 0
    for path in directory.rglob(pattern):
        try:
            total += path.stat().st_size if path.is_file() else 0
        except FileNotFoundError:  # Its owner is running, and has just dropped it.
            pass
    return total


def cpu_seconds_of(pid: int) -> float:
    stat = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(stat[11]) + int(stat[12])) / os.sysconf("SC_CLK_TCK")


class Daemon:
    def __init__(self, command: Command, log: Path) -> None:
        self.command, self.log = words(command), log
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command, env=ENVIRONMENT, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def check_alive(self) -> None:
        if self.process is not None and self.process.poll() is not None:
            tail = self.log.read_text(errors="replace")[-LOG_TAIL_SIZE:]
            raise Failure(f"{self.command[0]} exited with {self.process.returncode}:\n{tail}")

    def send(self, number: signal.Signals) -> None:
        if self.process is not None:
            self.process.send_signal(number)

    def kill(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None

    def stop(self) -> None:
        if self.process is None:
            return
        self.process.terminate()
        try:
            self.process.wait(STOP_SECONDS_MAX)
        except subprocess.TimeoutExpired as error:
            raise Failure(f"{self.command[0]} ignored SIGTERM") from error
        finally:
            self.kill()

    def cpu_seconds(self) -> float:
        return cpu_seconds_of(self.process.pid) if self.process is not None else 0

    def memory(self, field: str) -> int:
        """A field of /proc/PID/status in bytes, or 0 if the daemon was stopped."""
        self.check_alive()
        if self.process is None:
            return 0
        for line in Path(f"/proc/{self.process.pid}/status").read_text().splitlines():
            if line.startswith(field + ":"):
                return int(line.split()[1]) * 1024
        raise Failure(f"the kernel reports no {field} for {self.command[0]}")


def generate(command: Command, watch: Callable[[subprocess.Popen[bytes]], None]) -> Json:
    """Runs a load generator, calling `watch` meanwhile. Adds `cpu_share` to its report."""
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        start = time.monotonic()
        process = subprocess.Popen(words(command), env=ENVIRONMENT, stdout=out, stderr=err)
        try:
            # WNOWAIT leaves it a zombie, whose CPU time can still be read.
            while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                if time.monotonic() - start > LOAD_SECONDS_MAX:
                    raise Failure(f"{command[0]} ran for more than {LOAD_SECONDS_MAX} s")
                watch(process)
                time.sleep(POLL_SECONDS)
            cpu_seconds = cpu_seconds_of(process.pid)
        finally:
            process.kill()
            process.wait()
        out.seek(0)
        err.seek(0)
        if process.returncode != 0:
            told = err.read().decode(errors="replace").strip()
            raise Failure(f"{command[0]} exited with {process.returncode}: {told}")
        report: Json = json.load(out)
    report["cpu_share"] = cpu_seconds / report["seconds"]
    return report


@dataclass(frozen=True)
class Timed:
    seconds: float
    peak_memory: int
    code: int
    output: str
    errors: str


def clock(command: Command) -> tuple[float, subprocess.CompletedProcess[str]]:
    start = time.perf_counter()
    done = attempt(command)
    return time.perf_counter() - start, done


def time_process(command: Command) -> Timed:
    """Through GNU time, because the peak memory of a direct child would include Python's.

    Starting GNU time can take longer than the command, so a short one is timed again without it.
    """
    seconds, done = clock(["time", "--quiet", "--format", "\\n%M", *command])
    if seconds < SHORT_RUN_SECONDS:
        seconds, again = clock(command)
        if again.returncode != done.returncode:
            raise Failure(f"{command[0]} exited with {done.returncode}, then {again.returncode}")
    errors, _, peak_kib = done.stderr.rstrip().rpartition("\n")
    return Timed(seconds, int(peak_kib) * 1024, done.returncode, done.stdout, errors.strip())
