"""liblightcone: a program written against the release, with either library and either server."""

import itertools
import re
from pathlib import Path

from cases import case, expect, expect_kept, require
from programs import compile_against, library_of, reserve_address, run
from releases import Build
from replicas import Cluster, audit, directory

USER = Path(__file__).resolve().with_name("library_user.c")


def symbols(path: Path, which: str) -> set[str]:
    return set(re.findall(r"\blightcone_\w+", run("nm", "-D", which, path)))


@case
def the_library_keeps_its_name_and_symbols(old: Build, new: Build) -> None:
    def exports(build: Build) -> set[str]:
        library = build.libraries / "liblightcone.so"
        sonames = re.findall(r"soname: .*", run("readelf", "-d", library, env={"LC_ALL": "C"}))
        return {*symbols(library, "--defined-only"), *sonames}

    expect_kept("exports", exports(old), exports(new))


@case
def a_program_runs_alike_with_either_library_and_server(old: Build, new: Build) -> None:
    binary, recompiled = compile_against(old, USER), compile_against(new, USER)
    ids = itertools.count(4)

    def output(program: Path, library: Build, cluster: Cluster) -> list[str]:
        id, env = next(ids), library_of(library, program)
        text = run(program, cluster.endpoints, f"{id}/", id, reserve_address(), env=env)
        return text.splitlines()

    wanted: list[str] = []
    for server in (old, new):
        with directory(server.name):
            cluster = Cluster()
            cluster.start(server)
            if server is old:
                wanted = output(binary, old, cluster)
                require("sum: 20100" in wanted, f"the release itself prints {wanted}")
                runs = [(binary, new)]
            else:
                runs = [(binary, old), (binary, new), (recompiled, new)]
            for program, library in runs:
                what = f"{program.name}, library {library.name}, server {server.name}: a line"
                for pair in itertools.zip_longest(output(program, library, cluster), wanted):
                    expect(what, *pair)
            cluster.stop()
            audit(new, "traces")
