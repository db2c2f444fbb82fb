"""What every judge is given, and how it speaks."""

from dataclasses import dataclass

from cases import Failure
from releases import Build


@dataclass(frozen=True)
class Settings:
    build: Build
    against_etcd: bool
    seed: int
    scale: int  # Multiplies the length of the seeded judges.


class Rejection(Failure):
    """The judge ran to its end, and found the cluster's answers wrong."""


def note(text: str) -> None:
    print(f"#   {text}", flush=True)
