"""Describe the public interface. Run this file in a release's checkout to record that release."""

import inspect
import pkgutil
import re
import sys
from dataclasses import fields, is_dataclass
from functools import cached_property
from pathlib import Path

# Users have copies of the notebooks, so what those import has to keep working too.
HELPERS = {
    "plots": "teaching sliders studies control selection concepts diagrams files page schematics",
    "studies.claims": "Check Claim ClaimStudy",
    "studies.benchmark": "NAMES PlantStudy",
    "studies.building": "possible_states settled thermostat_for",
    "studies.discs": "PAPER_TABLE",
}
FOR_NOTEBOOKS = [
    f"gbcore.{part}.{name}" for part, names in HELPERS.items() for name in names.split()
]


def parameters(target):
    """Return the words of a signature, without its annotations; None for a plain value."""
    if not callable(target) or (inspect.isclass(target) and issubclass(target, Exception)):
        return None
    words = []
    for each in inspect.signature(target).parameters.values():
        prefix = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**", each.KEYWORD_ONLY: ":"}
        default = "" if each.default is each.empty else f"={each.default!r}"
        words.append(prefix.get(each.kind, "") + each.name + default)
    return words


def describe(name):
    """Yield the name and the parameters of an object, and of its public members."""
    target = pkgutil.resolve_name(name)
    if inspect.ismodule(target):
        for member, value in vars(target).items():
            if inspect.isfunction(value) and value.__module__ == name and member[0] != "_":
                yield from describe(f"{name}.{member}")
        return
    yield name, parameters(target)
    if inspect.isclass(target) and not issubclass(target, Exception):
        members = {field.name: None for field in fields(target)} if is_dataclass(target) else {}
        for member, value in sorted((members | dict(inspect.getmembers(target))).items()):
            if member[0] != "_" and ":meta private:" not in (inspect.getdoc(value) or ""):
                plain = isinstance(value, property | cached_property) or member in members
                yield f"{name}.{member}", None if plain else parameters(value)


def documented(root):
    """Return the names in the API reference."""
    return re.findall(r"\bgbcore(?:\.\w+)+$", (root / "docs/api.md").read_text("utf-8"), re.M)


if __name__ == "__main__":
    for top in documented(Path.cwd()) + FOR_NOTEBOOKS:
        for name, words in describe(top):
            sys.stdout.write(" | ".join([name, *(["()"] + words if words is not None else [])]))
            sys.stdout.write("\n")
