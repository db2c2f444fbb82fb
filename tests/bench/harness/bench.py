"""What the sections share: the settings, new clusters, audits, and etcd's figures."""
import json
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .cluster import Pace, Setup
from .etcd import EtcdCluster
from .lightcone import LightconeCluster, audit
from .processes import Json, say
from .report import Table
from .tools import CACHE, Etcd, Tools

PEER_FIGURES = CACHE / "etcd-figures.json"


class PeerFigures:
    """What etcd did, for later runs that ask to reuse it."""

    def __init__(self, reuse: bool) -> None:
        self.earlier: dict[str, list[Json]] = {}
        if PEER_FIGURES.exists():
            self.earlier = json.loads(PEER_FIGURES.read_text())
        self.fresh: dict[str, list[Json]] = {}
        self.reuse, self.reused = reuse, False

    def find(self, *conditions: object) -> list[Json] | None:
        key = repr(conditions)
        found = self.earlier.get(key) if self.reuse else None
        self.reused |= found is not None
        return found

    def keep(self, samples: list[Json], *conditions: object) -> None:
        self.fresh[repr(conditions)] = samples
        draft = PEER_FIGURES.with_suffix(".new")
        draft.write_text(json.dumps(self.earlier | self.fresh))
        draft.rename(PEER_FIGURES)


@dataclass(eq=False)
class Bench:
    sections: list[str]  # Those of this run.
    tools: Tools
    scratch: Path
    pace: Pace
    variant_pace: Pace
    keys: int
    many_keys: int
    writes: int
    histories: Path
    peers: PeerFigures

    def new_directory(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def lightcone(self, setup: Setup, store: str = "raft", **options: Any) -> LightconeCluster:
        return LightconeCluster(self.tools, setup, self.new_directory(), store=store, **options)

    def etcd(self, etcd: Etcd, setup: Setup) -> EtcdCluster:
        return EtcdCluster(self.tools, etcd, setup, self.new_directory())

    def audit(self, cluster: LightconeCluster, table: Table, operations: int) -> None:
        """Stops the cluster. Its trace must be R3 and hold at least the operations measured."""
        cluster.stop()
        report, timed = audit(self.tools, cluster.trace)
        found = f"R3 {report['r3']} for {report['operations']:,} operations"
        say(f"  audit: {found}, in {timed.seconds:.1f} s")
        if timed.code != 0 or report["operations"] < operations:
            table.faults.append(f"the audit after {operations:,} operations says: {found}")
        else:
            table.audited += report["operations"]


Section = Callable[[Bench, Table], None]
