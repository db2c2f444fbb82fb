"""Builds our programs, and fetches the peers into a cache outside the checkout."""
import os
import shutil
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from .processes import Failure, attempt, output_of, say

ROOT = Path(__file__).resolve().parents[3]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lightcone-bench"
PROGRAMS = ["kv-server", "kv-collector", "kv-cli", "kv-bench", "kv-audit", "etcd-load"]
ETCD_MODULE = "go.etcd.io/etcd/server/v3"
ETCD_MODULE_VERSION = "v3.7.4"


def install(*groups: str) -> None:
    output_of([ROOT / "deploy/install-packages", *groups])


def need_go() -> None:
    if shutil.which("go") is None:
        install("go")


@dataclass(frozen=True)
class Etcd:
    name: str
    program: Path
    help: str

    @staticmethod
    def at(program: Path) -> "Etcd":
        version = output_of([program, "--version"]).splitlines()[0].split()[-1]
        usage = attempt([program, "--help"])
        return Etcd(f"etcd {version}", program, usage.stdout + usage.stderr)


def unpack_debian_etcd() -> Path:
    """Unpacked and not installed, so that no service is ever started."""
    program = CACHE / "etcd-debian"
    if not program.exists():
        say("Fetching Debian's etcd")
        with tempfile.TemporaryDirectory(dir=CACHE) as name:
            work = Path(name)
            if attempt(["apt-get", "download", "etcd-server"], work).returncode != 0:
                attempt(["apt-get", "update"])
                output_of(["apt-get", "download", "etcd-server"], work)
            output_of(["dpkg-deb", "--extract", next(work.glob("*.deb")), work / "files"])
            (work / "files/usr/bin/etcd").rename(program)
    return program


def build_current_etcd() -> Path:
    program = CACHE / f"etcd-{ETCD_MODULE_VERSION}"
    if not program.exists():
        say(f"Building etcd {ETCD_MODULE_VERSION}, once. This takes a few minutes")
        need_go()
        with tempfile.TemporaryDirectory(dir=CACHE) as name:
            work = Path(name)
            # 'go install' refuses a module with replace directives, so it becomes a dependency.
            output_of(["go", "mod", "init", "peer"], work)
            output_of(["go", "get", f"{ETCD_MODULE}@{ETCD_MODULE_VERSION}"], work)
            output_of(["nice", "go", "build", "-o", "etcd", ETCD_MODULE], work)
            (work / "etcd").rename(program)
    return program


class Tools:
    """Each peer is made ready when it is first asked for."""

    def __init__(self, build: Path) -> None:
        self.build = build
        self.footnotes: list[str] = []
        CACHE.mkdir(parents=True, exist_ok=True)
        install("build", "test", "bench")
        say(f"Building in {build}")
        ninja = [] if (build / "CMakeCache.txt").exists() else ["-G", "Ninja"]
        output_of(["cmake", "-S", ROOT, "-B", build, "-DLIGHTCONE_TESTS=ON", *ninja])
        output_of(["cmake", "--build", build, "--target", *PROGRAMS])
        self.etcd_load = build / "tests/etcd-load"

    def ours(self, name: str) -> Path:
        return self.build / "bin" / name

    @cached_property
    def etcds(self) -> list[Etcd]:
        found = []
        for origin, fetch in ("Debian's", unpack_debian_etcd), ("A current", build_current_etcd):
            try:
                found.append(Etcd.at(fetch()))
            except (Failure, OSError) as error:
                say(str(error))
                self.footnotes.append(f"{origin} etcd could not be had here, and was skipped.")
        if not found:
            raise Failure("no etcd could be installed")
        return found

    @cached_property
    def porcupine(self) -> Path:
        need_go()
        program = CACHE / "porcupine"
        output_of(["go", "build", "-o", program, "."], ROOT / "tests/bench/porcupine")
        return program
