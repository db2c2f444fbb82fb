"""Running programs, so that none outlives the test or meets anything but the test's own."""

import ctypes
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, TypeVar

from cases import Failure, require
from releases import Build

T = TypeVar("T")

HOST = "127.0.0.1"
PATIENCE_SECONDS = 60
POLL_SECONDS = 0.02
PR_SET_PDEATHSIG = 1

# Neither the caller's settings nor the caller's libraries may change what is tested.
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith("KV_") and name != "LD_LIBRARY_PATH"
}

_libc = ctypes.CDLL(None)
_reserved_ports: list[socket.socket] = []
_started: list[subprocess.Popen[str]] = []


def reserve_address() -> str:
    """The port stays bound here, so nobody else is given it. A daemon can still listen on it."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((HOST, 0))
    _reserved_ports.append(holder)
    return f"{HOST}:{holder.getsockname()[1]}"


def connect(address: str) -> socket.socket:
    return socket.create_connection((HOST, int(address.partition(":")[2])), PATIENCE_SECONDS)


def die_with_parent() -> None:
    _libc.prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))


def start(
    *command: object,
    out: IO[str] | int = subprocess.PIPE,
    err: IO[str] | int = subprocess.PIPE,
    env: Mapping[str, str] = {},
    is_daemon: bool = False,
) -> subprocess.Popen[str]:
    """A daemon dies even if the test is killed. The rest end by themselves, and start faster."""
    process = subprocess.Popen(
        [str(word) for word in command],
        stdin=subprocess.PIPE,
        stdout=out,
        stderr=err,
        env={**ENVIRONMENT, **env},
        encoding="utf-8",
        errors="surrogateescape",
        preexec_fn=die_with_parent if is_daemon else None,
    )
    _started.append(process)
    return process


def finish(process: subprocess.Popen[str], code: int = 0, stdin: str = "") -> tuple[str, str]:
    """Waits for that exit code, and returns the standard output and error."""
    out, err = process.communicate(stdin, PATIENCE_SECONDS)
    told = f"{(out or '')[-1000:]}{(err or '')[-1000:]}"
    require(
        process.returncode == code,
        f"{process.args!r} exits with {process.returncode}, not {code}:\n{told}",
    )
    return out, err


def run(*command: object, code: int = 0, stdin: str = "", env: Mapping[str, str] = {}) -> str:
    return finish(start(*command, env=env), code, stdin)[0]


def end_all() -> None:
    while _started:
        with _started.pop() as process:
            process.kill()
    while _reserved_ports:
        _reserved_ports.pop().close()


def wait_for(what: str, probe: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        if found := probe():
            return found
        time.sleep(POLL_SECONDS)
    raise Failure(f"waited {PATIENCE_SECONDS} s for {what}")


def compile_against(build: Build, source: Path) -> Path:
    """As a user would, with that header and library. `library_of` chooses the one that it loads."""
    program = Path(f"{source.stem}-{build.name}").resolve()
    flags = [f"-I{build.source}/client/include", f"-L{build.libraries}", "-llightcone", "-pthread"]
    run("cc", source, *flags, "-o", program)
    return program


def library_of(build: Build, program: Path) -> dict[str, str]:
    env = {"LD_LIBRARY_PATH": str(build.libraries)}
    loaded = [line for line in run("ldd", program, env=env).splitlines() if "liblightcone" in line]
    require(f"{build.libraries}/" in loaded[0], f"{program.name} loads {loaded}")
    return env
