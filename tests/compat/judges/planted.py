"""Shows that a judge can fail: it must reject a server with a bug of server/core/planted.h.

So must Lightcone's auditor, from the trace of the same run.
"""

from collections.abc import Callable
from dataclasses import astuple
from pathlib import Path
from unittest.mock import patch

from cases import Failure, expect
from programs import ENVIRONMENT
from releases import Build

from . import differential, robustness, storage
from .clusters import CHECKERS, Cluster, Lightcone, Shape
from .settings import Rejection, Settings, note

SHOWN_SIZE_MAX = 150


class PlantedBuild(Build):
    def program(self, name: str) -> Path:
        if name == "kv-server":
            return self.output / "tests/kv-server-planted"
        return super().program(name)


def catch(settings: Settings, bug: str, shape: Shape, judge: Callable[[Cluster], object]) -> None:
    with patch.dict(ENVIRONMENT, LIGHTCONE_PLANTED_BUG=bug):
        cluster = Lightcone(PlantedBuild(*astuple(settings.build)), shape)
        cluster.begin()
        try:
            judge(cluster)
        except Rejection as rejection:
            note(f"{bug}: " + str(rejection).partition("\n")[0][:SHOWN_SIZE_MAX])
        else:
            raise Failure(f"the judge passes a server with the bug {bug}")
    for checker in CHECKERS:
        expect(f"the {checker} checker's verdict", cluster.audit(checker)["verdict"], "violated")
    note("the audit is violated too")


def in_differential(settings: Settings) -> None:
    script = differential.write_script(settings, "grpc")
    catch(settings, "put-keeps-lease", Shape(), lambda it: differential.replay(script, it, "grpc"))


def in_robustness(settings: Settings) -> None:
    """A bug that only the checks of watches can see."""
    shape = robustness.SHAPE
    catch(settings, "reordered-events", shape, lambda it: robustness.validate(settings, it, "etcd"))


def in_storage(settings: Settings) -> None:
    only = "-test.run=TestSuite/List"  # The cases on watches would each wait for half a minute.
    catch(settings, "wrong-past-read", storage.SHAPE, lambda it: storage.run_suite(it, only))
