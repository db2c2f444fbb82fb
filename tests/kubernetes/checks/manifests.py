"""deploy/kubernetes, copied to the current directory and rendered as a user would."""

import importlib
import shutil
from pathlib import Path

from judges.gateway import Json
from programs import run
from releases import ROOT

DIRECTORY = Path("kubernetes")
CERTS = DIRECTORY / "certs"
NAMESPACE = "lightcone"
DOMAIN = f"{NAMESPACE}.svc.cluster.local"

yaml = importlib.import_module("yaml")  # It has no type annotations.


def prepare() -> None:
    shutil.copytree(ROOT / "deploy/kubernetes", DIRECTORY, ignore=shutil.ignore_patterns("certs"))
    run(ROOT / "deploy/make-certs", "--kubernetes", CERTS)


class Manifests:
    def __init__(self) -> None:
        self.objects: list[Json] = list(yaml.safe_load_all(run("kubectl", "kustomize", DIRECTORY)))

    def all(self, kind: str) -> list[Json]:
        return [one for one in self.objects if one["kind"] == kind]

    def get(self, kind: str, name: str) -> Json:
        (found,) = (one for one in self.all(kind) if one["metadata"]["name"] == name)
        return found

    def backup_template(self) -> Json:
        job = self.get("CronJob", "lightcone-backup")["spec"]["jobTemplate"]
        template: Json = job["spec"]["template"]
        return template


def selects(selector: Json, template: Json) -> bool:
    return bool(selector.items() <= template["metadata"]["labels"].items())
