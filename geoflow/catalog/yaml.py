"""YAML text to plain values, within limits, with the line of every key.

Values are built from the parser's events. That refuses an alias explosion before it is expanded, and avoids
the surprises of YAML 1.1, in which 010 is eight, 1:30 is ninety and 1e-3 is text.
"""

import re
from collections.abc import Iterator
from typing import Any, NoReturn

import yaml

from geoflow.errors import InputError

MAX_BYTES = 2_000_000
MAX_DEPTH = 32
MAX_VALUES = 200_000

Key = tuple[str | int, ...]

# Under these keys 1.10 and No are names, not a number and a truth value.
_TEXT_KEYS = {"name", "path", "model", "output", "sha256", "variable", "unit", "datum", "columns"}
_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NULL = ("", "~", "null", "Null", "NULL")
_INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,17}")
_REAL = re.compile(r"[-+]?([0-9][0-9_]*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def parse_yaml(text: str, label: str) -> tuple[Any, dict[Key, int]]:
    """The document's value, and the line on which each key or list entry starts."""
    # Text pasted from a web page is indented with no-break spaces, and may bring its code fence.
    text = re.sub(
        r"^[ \u00a0-]*(\w+:\u00a0)?", lambda start: start[0].replace("\u00a0", " "), text, flags=re.MULTILINE
    )
    text = re.sub(r"^```\w*[ \t]*$", "", text, flags=re.MULTILINE)
    builder = _Builder(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)), label)
    try:
        return builder.document(), builder.lines
    except yaml.MarkedYAMLError as error:
        # PyYAML's own message quotes the line, which may hold a password.
        marks = [mark.line + 1 for mark in (error.context_mark, error.problem_mark) if mark] or [1]
        since = f" ({error.context} from line {marks[0]})" if marks[0] != marks[-1] else ""
        raise InputError(
            f"{label}, line {marks[-1]}: not valid YAML: {error.problem}{since}. "
            "Indent with spaces, not tabs, and put single quotes round text that starts with * "
            "or holds a colon, a brace or a backslash."
        ) from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(f"{label} holds control characters, so it is not a YAML catalog.") from None


class _Builder:
    def __init__(self, events: Iterator[Any], label: str) -> None:
        self.events, self.label = events, label
        self.lines: dict[Key, int] = {}
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # the value, its size and its depth
        self.count = self.deepest = 0

    def document(self) -> Any:
        found = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and (value := self._value(event, ())) is not None:
                if found is not None:
                    self._refuse(event, "a second document starts here. One file describes one product")
                found = value
        return found

    def _value(self, event: Any, key: Key) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                self._refuse(
                    event, "this alias has no anchor before it. Put quotes round text that starts with *"
                )
            value, size, depth = self.anchors[event.anchor]
            self._spend(event, size, len(key) + depth)
            return value
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            self._refuse(event, "a catalog takes no YAML tags. Put quotes round text that starts with !")
        count, deepest, self.deepest = self.count, self.deepest, 0
        self._spend(event, 1 + len(getattr(event, "value", "")) // 100, len(key))
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event, key)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(key)
        else:
            value = self._mapping(key)
        if event.anchor:
            self.anchors[event.anchor] = value, self.count - count, self.deepest - len(key)
        self.deepest = max(deepest, self.deepest)
        return value

    def _sequence(self, key: Key) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            self.lines[(*key, len(items))] = event.start_mark.line + 1
            items.append(self._value(event, (*key, len(items))))
        return items

    def _mapping(self, key: Key) -> dict[str, Any]:
        items: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self._refuse(event, "a key must be a word")
            name = event.value.strip()
            if name in items:
                self._refuse(event, f"the key {name!r} is on line {self.lines[(*key, name)]} too. Remove one")
            self.lines[(*key, name)] = event.start_mark.line + 1  # type: ignore[union-attr]
            items[name] = self._value(next(self.events), (*key, name))
        merged = items.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                self._refuse(event, "<< merges mappings only")
            items = defaults | items
        return items

    def _spend(self, event: Any, size: int, depth: int) -> None:
        self.count, self.deepest = self.count + size, max(self.deepest, depth)
        if depth > MAX_DEPTH:
            self._refuse(event, f"nested beyond the limit of {MAX_DEPTH} levels")
        if self.count > MAX_VALUES:
            self._refuse(event, f"beyond the limit of {MAX_VALUES:,} values, counting what aliases expand to")

    def _refuse(self, event: Any, message: str) -> NoReturn:
        raise InputError(f"{self.label}, line {event.start_mark.line + 1}: {message}.")


def _scalar(event: Any, key: Key) -> Any:
    text = event.value
    if event.style or event.tag:
        return text
    if text[:1] + text[-1:] in ("“”", "„“", "‘’"):  # from a word processor
        return text[1:-1]
    if text in _NULL:
        return None
    if key and (key[-1] in _TEXT_KEYS or "columns" in key):
        return text
    number = re.sub("^[−–]", "-", text)
    if _INTEGER.fullmatch(number):
        return int(number.replace("_", ""))
    if len(number) < 100 and _REAL.fullmatch(number):
        return float(number.replace("_", ""))
    return _WORDS.get(text.lower(), text)
