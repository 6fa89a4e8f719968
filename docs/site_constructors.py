"""Keeps the constructors that are not public out of the API reference."""

from pathlib import Path

import griffe

SURFACE = Path(__file__).parent.parent / "tests/release/surface.txt"


class PublicConstructors(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        calls = (line for line in SURFACE.read_text().splitlines() if line.endswith("()"))
        public = {call.removesuffix("()").rpartition(".")[2] for call in calls}
        modules = [pkg]
        for module in modules:
            for member in module.members.values():
                if member.is_alias:
                    continue
                if member.is_module:
                    modules.append(member)
                elif member.is_class and member.name not in public and not is_base(member):
                    member.members.pop("__init__", None)


def is_base(cls: griffe.Class) -> bool:
    """Public sketches inherit their constructors from these."""
    return cls.name.endswith("Sketch")
