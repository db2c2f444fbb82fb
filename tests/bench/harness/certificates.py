"""Throwaway certificates, of the same kind for both stores."""
from pathlib import Path

from .processes import HOST, output_of
from .tools import ROOT


class Certificates:
    """For "collector", "client", and "replica-1" onwards."""

    def __init__(self, directory: Path, members: int) -> None:
        self.directory, self.authority = directory, directory / "ca.crt"
        daemons = ["collector", *(f"replica-{index + 1}" for index in range(members))]
        names = [f"{daemon}={HOST}" for daemon in daemons]
        output_of([ROOT / "deploy/make-certs", directory, *names, "client"])

    def pair(self, name: str) -> tuple[Path, Path]:
        return self.directory / f"{name}.crt", self.directory / f"{name}.key"
