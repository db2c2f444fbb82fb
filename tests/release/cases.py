"""What a case is, and how it compares today's programs with a release's."""

import json
from collections.abc import Callable, Collection, Iterator, Set
from typing import Any

from releases import Build

# A case gets the release and today's build, and runs in an empty directory of its own.
Case = Callable[[Build, Build], None]
CASES: list[Case] = []


def case(function: Case) -> Case:
    CASES.append(function)
    return function


class Failure(Exception):
    """A promise is broken."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise Failure(message)


def expect(what: str, actual: object, wanted: object) -> None:
    require(actual == wanted, f"{what} is {actual!r:.500}, and should be {wanted!r:.500}")


def expect_kept(what: str, released: Set[str], today: Set[str]) -> None:
    """Today may add to what the release had, and take nothing away."""
    require(released, f"the release shows no {what}, so nothing was compared")
    lost = sorted(released - today)
    require(not lost, f"of the release's {what}, these are gone or changed:\n" + "\n".join(lost))


def json_members(text: str, with_values: Collection[str] = ()) -> set[str]:
    """Each member's path and type, as `.replicas[].id: number`, and the values of those named."""

    def walk(path: str, name: str, value: Any) -> Iterator[str]:
        yield path
        if value is not None:
            yield f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"
        if isinstance(value, dict):
            for member, inner in value.items():
                yield from walk(f"{path}.{member}", member, inner)
        elif isinstance(value, list):
            for inner in value:
                yield from walk(f"{path}[]", name, inner)
        elif name in with_values:
            yield f"{path} = {value!r}"

    return set(walk("", "", json.loads(text)))


def labelled(label: str, facts: Set[str]) -> set[str]:
    return {f"{label}: {fact}" for fact in facts}
