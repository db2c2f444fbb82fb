"""The command lines: flags, exit codes, what is printed, and JSON members.

Each table gives the exit codes. The JSON is compared with what the release prints in the same run.
"""

import itertools
import re
import shlex
from pathlib import Path

from cases import case, expect, expect_kept, json_members, labelled
from programs import reserve_address, run
from releases import PROGRAMS, Build
from replicas import STORES, Cluster, audit, directory

# Arguments, exit code, and standard output if it is fixed. @ is a prefix for keys that is new to
# each run of the table, and {id} an id that no replica has had.
CLI_COMMANDS: list[tuple[str, int, str | None]] = [
    *(
        row
        for store in STORES
        for row in [
            (f"--store {store} put @k one", 0, "OK\n"),
            (f"--store {store} get @k", 0, "one\n"),
            (f"--store {store} del @k", 0, "OK\n"),
            (f"--store {store} get @k", 1, ""),
        ]
    ),
    ("del @k", 1, ""),
    ("put @k one --if-present", 1, ""),
    ("put @k one --if-absent", 0, "OK\n"),
    ("put @k two --if-version 999999", 1, ""),
    ("cas @k one two", 0, "OK\n"),
    ("cas @k one two", 1, ""),
    ("get @k --consistency log", 0, "two\n"),
    ("incr @k", 2, ""),
    ("incr @n 41", 0, "41\n"),
    ("incr @n 9223372036854775807", 2, ""),
    ("list @ --limit 1", 0, "@k\n"),
    ("list @ --after @k", 0, "@n\n"),
    ("put @\udcff \udcfe", 0, "OK\n"),
    ("get @\udcff", 0, "\udcfe\n"),
    ("--store quorum --w 3 put @k all", 0, "OK\n"),
    ("--store quorum --r 1 get @k", 0, "all\n"),
    ("--store abd incr @n", 2, ""),
    ("status", 0, None),
    ("status --verify", 0, None),
    ("member list", 0, None),
    ("leader transfer 2", 0, None),
    ("member add {id} {nobody}", 0, None),
    ("member remove {id}", 0, None),
    ("backup {id}.backup", 0, None),
    ("--endpoints {nobody} --timeout 50ms put @k one", 3, ""),
]
CLI_FIXED_MEMBERS = ["outcome", "value", "value_base64", "more"]

# These need no cluster. Each address is one that the test holds and nobody listens on.
EXIT_CODES = [
    *((f"{program} --version", 0) for program in PROGRAMS),
    *((f"{program} --no-such-flag", 2) for program in PROGRAMS),
    ("kv-cli --endpoints {nobody} no-such-command", 2),
    ("kv-cli --endpoints {nobody} get", 2),
    ("kv-cli --endpoints {nobody} --timeout 50ms status", 3),
    ("kv-bench --endpoints {nobody} --mix nonsense", 2),
    ("kv-bench --endpoints {nobody} --timeout 50ms --count 1", 3),
    ("kv-server --listen {nobody} --id 1000", 2),
    ("kv-server --listen {nobody} --tls-cert absent", 2),
    ("kv-server --listen {nobody} --data-dir file/data", 1),
    ("kv-server restore file --data-dir restored", 1),
    ("kv-collector --listen {nobody} --retain 1B", 2),
    ("kv-collector --listen {nobody} --dir file/traces", 1),
    ("kv-audit absent", 2),
    ("kv-sim --seed 1 --json --verbose", 2),
]


def help_facts(build: Build, program: str) -> set[str]:
    """Its flags, whether each takes a value, their choices and defaults, and its commands."""
    text = run(build.program(program), "--help")
    facts = {f"command {name}" for name in re.findall(rf"^ {{7}}{program} ([a-z]+)", text, re.M)}
    commands = text.partition("Commands:\n")[2].partition("\n\n")[0]
    facts |= {f"command {name}" for name in re.findall(r"^  ([a-z]+(?: [a-z]+)?)", commands, re.M)}
    for flag, value, rest in re.findall(r"^  (--[\w-]+)(?: (\S+))?\s+(.*)", text, re.M):
        facts.add(f"{flag} with a value" if value else flag)
        if "|" in value:
            facts |= {f"{flag} {choice}" for choice in value.split("|")}
        facts |= {f"{flag} {default}" for default in re.findall(r"\((default [^ )]+)\)", rest)}
    return labelled(program, facts)


@case
def every_flag_and_command_is_still_there(old: Build, new: Build) -> None:
    for program in PROGRAMS:
        expect_kept("flags", help_facts(old, program), help_facts(new, program))


@case
def the_exit_codes_are_the_same(old: Build, new: Build) -> None:
    Path("file").write_text("This is no directory, and no backup.")
    for build, (command, code) in itertools.product((old, new), EXIT_CODES):
        program, *words = command.format(nobody=reserve_address()).split()
        run(build.program(program), *words, code=code)


def use_cli(client: Build, cluster: Cluster, id: int, as_json: bool) -> set[str]:
    members: set[str] = set()
    for command, code, wanted in CLI_COMMANDS:
        line = command.replace("@", f"{id}/").format(id=id, nobody=reserve_address())
        out = cluster.cli(client, *shlex.split(line), *["--json"] * as_json, code=code)
        if as_json:
            members |= labelled(ascii(command), json_members(out, CLI_FIXED_MEMBERS))
        elif wanted is not None:
            expect(f"the output of {line!a}", out, wanted.replace("@", f"{id}/"))
    return members


def use_clients(client: Build, cluster: Cluster, id: int) -> set[str]:
    use_cli(client, cluster, id, as_json=False)
    members = use_cli(client, cluster, id + 1, as_json=True)
    twins = {"KV_STORE": "quorum", "KV_RAW": "true"}
    out = run(client.program("kv-cli"), *cluster.client_flags, "get", f"{id}/k", env=twins)
    expect("the value read with settings from the environment", out, "all")
    for store in STORES:
        mix = "get=4,put=4,del=1" + ",incr=1" * (store == "raft")
        load = ["--store", store, "--mix", mix, "--prefix", f"bench{id}/", "--seed", id]
        report = cluster.bench(client, *load, "--keys", 50, "--count", 500, "--preload")
        members |= labelled(f"kv-bench on {store}", json_members(report, ["store"]))
    return members


def miss_a_replica(client: Build, cluster: Cluster) -> set[str]:
    out = cluster.cli(client, "status", "--verify", "--json", "--timeout", "1s", code=4)
    members = json_members(out, CLI_FIXED_MEMBERS)
    # A slow machine may not get the others' hashes in that time either.
    return labelled("with a replica down", {one for one in members if "hash" not in one})


@case
def either_cli_and_bench_work_with_either_server(old: Build, new: Build) -> None:
    members: dict[tuple[Build, Build], set[str]] = {}
    for server in (old, new):
        with directory(server.name):
            cluster = Cluster()
            cluster.start(server)
            for client, id in ((old, 10), (new, 20)):
                members[client, server] = use_clients(client, cluster, id)
            cluster.replicas[3].stop()
            for client in (old, new):
                members[client, server] |= miss_a_replica(client, cluster)
            cluster.stop()
            audit(new, "traces")
    for (client, server), found in members.items():
        expect_kept(f"JSON (client {client.name}, server {server.name})", members[old, old], found)


@case
def the_simulator_keeps_its_json(old: Build, new: Build) -> None:
    released, today = (
        json_members(run(build.program("kv-sim"), "--seeds", 2, "--json"), ["runs"])
        for build in (old, new)
    )
    expect_kept("JSON members", released, today)
