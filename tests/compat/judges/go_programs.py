"""Builds the Go programs into a cache outside the checkout. Go rebuilds only what has changed."""

from functools import cache
from pathlib import Path

from harness.processes import output_of
from harness.tools import CACHE, ROOT, build_current_etcd, need_go

from .settings import note

MODULE = ROOT / "tests/compat/go"
PROGRAMS = CACHE.with_name("lightcone-compat")
UNOPTIMISED = "-gcflags=all=-N -l"  # It compiles much sooner, and a judge needs no speed.
FOREIGN = {
    "etcdctl": "go.etcd.io/etcd/etcdctl/v3",
    "kube-apiserver": "k8s.io/kubernetes/cmd/kube-apiserver",
}


@cache
def go_program(name: str) -> Path:
    need_go()
    PROGRAMS.mkdir(parents=True, exist_ok=True)
    program, package = PROGRAMS / name, FOREIGN.get(name, f"./{name}")
    if not program.exists():
        note(f"building {name}, which can take some minutes the first time")
    verb = ["test", "-c", "-vet=off"] if any((MODULE / name).glob("*_test.go")) else ["build"]
    output_of(["nice", "go", *verb, UNOPTIMISED, "-o", program, package], MODULE)
    return program


def etcd_program() -> Path:
    CACHE.mkdir(parents=True, exist_ok=True)
    return build_current_etcd()
