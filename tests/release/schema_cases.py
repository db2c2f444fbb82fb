"""The .proto files. Only numbers and types travel, so any name may change, but a name that stays
must keep its number: otherwise two fields of one type could trade places unseen."""

from pathlib import Path

from cases import case, expect, expect_kept
from programs import run
from protobuf import Message
from releases import Build

# Field numbers of google/protobuf/descriptor.proto.
FILES, MESSAGES, ENUMS, NAME, MEMBERS = 1, 4, 5, 1, 2
FIELD_NUMBER, FIELD_LABEL, FIELD_TYPE, FIELD_TYPE_NAME, VALUE_NUMBER = 3, 4, 5, 6, 2


class Schema:
    """Each type is known by the field numbers that lead to it from Frame, such as Frame.3.2."""

    def __init__(self, build: Build) -> None:
        out = Path(f"{build.name}.descriptors")
        sources = sorted(build.source.glob("proto/schema/*.proto"))
        run("protoc-c", "-I", build.source, f"--descriptor_set_out={out}", *sources)
        files = Message(out.read_bytes()).messages(FILES)
        self.messages = {one.text(NAME): one for file in files for one in file.messages(MESSAGES)}
        self.enums = {one.text(NAME): one for file in files for one in file.messages(ENUMS)}
        self.unreached = {*self.messages, *self.enums}
        self.facts: set[str] = set()
        self.numbers: dict[str, int] = {}
        self.visit("Frame", "Frame")

    def visit(self, name: str, path: str) -> None:
        self.unreached.discard(name)
        if name in self.enums:
            for value in self.enums[name].messages(MEMBERS):
                self.numbers[f"{path} {value.text(NAME)}"] = value.number(VALUE_NUMBER)
                self.facts.add(f"{path} has the value {value.number(VALUE_NUMBER)}")
            return
        for field in self.messages[name].messages(MEMBERS):
            number, label, type = map(field.number, (FIELD_NUMBER, FIELD_LABEL, FIELD_TYPE))
            self.numbers[f"{path} {field.text(NAME)}"] = number
            self.facts.add(f"{path}.{number} has the type {type} and the label {label}")
            if inner := field.text(FIELD_TYPE_NAME):
                self.visit(inner.lstrip("."), f"{path}.{number}")


@case
def the_schema_keeps_its_numbers_and_types(old: Build, new: Build) -> None:
    released, today = Schema(old), Schema(new)
    expect("the release's types that no frame holds", released.unreached, set())
    for name in sorted(released.numbers.keys() & today.numbers.keys()):
        expect(f"the number of {name}", today.numbers[name], released.numbers[name])
    expect_kept("fields and values", released.facts, today.facts)
