"""Keys with their comments, as lines of YAML."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml


class Line(NamedTuple):
    """A key of the catalog. One that is only suggested is written as a comment."""

    key: str
    value: Any
    comment: str = ""
    suggested: bool = False

    def __str__(self) -> str:
        return f"{self.key}: {_flow(self.value)}"


Entry = list[Line]


def keys_of(entry: Entry) -> dict[str, Any]:
    return {line.key: line.value for line in entry if not line.suggested}


def listed(entries: list[Entry]) -> Iterator[str]:
    for entry in entries:
        first, *rest = written(entry, "    ")
        yield from ("  - " + first.lstrip(), *rest)


def written(entry: Entry, indent: str = "") -> Iterator[str]:
    for line in entry:
        text = f"{indent}{'# ' * line.suggested}{line}"
        yield f"{text:<34}  # {line.comment}" if line.comment else text


def _flow(value: Any) -> str:
    """A value as YAML on one line. Text is quoted unless no YAML reader could take it for anything else."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return f"{value + 0:.12g}"
    is_word = re.fullmatch(r"([A-Za-z/]|\.\./|\d+(min|sec)$)[\w./-]*", value, re.ASCII)
    if is_word and yaml.safe_load(value) == value:
        return value
    return yaml.safe_dump(value, default_style='"', allow_unicode=True, width=2**30).strip()
