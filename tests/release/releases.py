"""The releases that today's programs must get along with, and how each is built."""

import fcntl
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

# A new release adds its commit here, and every case then runs against it too.
RELEASES = ["333bd6c"]

ROOT = Path(__file__).resolve().parents[2]
PROGRAMS = ["kv-server", "kv-collector", "kv-cli", "kv-bench", "kv-audit", "kv-sim"]


class Unavailable(Exception):
    """This copy of the source does not have the release."""


@dataclass(frozen=True)
class Build:
    name: str
    source: Path
    output: Path

    def program(self, name: str) -> Path:
        return self.output / "bin" / name

    @property
    def libraries(self) -> Path:
        return self.output / "lib"


def require_commit(commit: str) -> None:
    if shutil.which("git") is None:
        raise Unavailable("git is not installed")
    command = ["git", "-C", str(ROOT), "cat-file", "-e", commit + "^{commit}"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode != 0:
        cause = done.stderr.partition("\n")[0]
        raise Unavailable(f"the history lacks it, as a shallow clone or a tarball does ({cause})")


def compile_release(release: Build) -> None:
    """Without optimisation, which saves most of the time."""
    shutil.rmtree(release.source, ignore_errors=True)
    release.source.mkdir()
    tree = subprocess.check_output(["git", "-C", ROOT, "archive", release.name])
    subprocess.run(["tar", "-x", "-C", release.source], input=tree, check=True)
    configure = ["cmake", "-G", "Ninja", "-DCMAKE_BUILD_TYPE=None", "-S", str(release.source)]
    for command in (
        [*configure, "-B", str(release.output)],
        ["ninja", "-C", str(release.output), f"-j{os.cpu_count() or 1}", "lightcone", *PROGRAMS],
    ):
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode != 0:
            raise RuntimeError(f"{release.name} does not build:\n{done.stdout}{done.stderr}")


def build_release(commit: str, cache: Path) -> Build:
    """Builds it in `cache`, once. LIGHTCONE_RELEASE_<commit> may name a built tree instead."""
    if given := os.environ.get(f"LIGHTCONE_RELEASE_{commit}"):
        return Build(commit, Path(given).resolve(), Path(given).resolve() / "build")
    release = Build(commit, cache / commit, cache / commit / "build")
    finished = release.output / "finished"
    cache.mkdir(exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not finished.exists():
            require_commit(commit)
            print(f"# Building the release {commit} in {release.source}", flush=True)
            compile_release(release)
            finished.touch()
    return release
