"""Digests of geoflow's own source, which say when stored results and compiled code are out of date."""

import hashlib
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

# What cannot change a number in a store. Anything else counts, so a new file or folder is covered unasked.
_OUTSIDE_THE_NUMERICS = (
    *("__init__.py", "__main__.py", "errors.py", "fingerprint.py", "moved.py", "version.py"),
    # These use a result, or arrange for it to be computed.
    *(
        "analyses/*",
        "cli/*",
        "dataset/*",
        "report/*",
        "workflow/*",
        "formats/export/*",
        "pipeline/exports.py",
    ),
    *(
        "pipeline/quality/summary.py",
        "pipeline/work/memory.py",
        "pipeline/work/allowance.py",
        "reference/analysis.py",
    ),
    *("solvers/*estimator*.py", "solvers/helmert.py"),
    # These write a catalog or a survey, which counts by its content.
    *("catalog/schema.py", "inputs/draft/*", "inputs/simulation.py"),
    # These carry bytes, which count by their digest, or look after versions.
    *("catalog/store_lookup.py", "inputs/points.py", "inputs/remote.py"),
    *("store/backends.py", "store/credentials.py", "store/differences.py", "store/locks.py"),
    *("store/pruning.py", "store/reader.py", "store/storage.py", "store/folders.py", "store/s3.py"),
    *("store/exported.py", "pipeline/rollback.py"),
    *(
        "store/documents.py",
        "store/durations.py",
        "store/names.py",
        "catalog/operations.py",
        "pipeline/keeping.py",
    ),
)
_IMPORT = re.compile(rb"^ *(?:from geoflow\.([\w.]+) import (\([^)]*\)|.*)|import geoflow\.([\w.]+))", re.M)
_PACKAGE = Path(__file__).parent


def _read(name: str) -> bytes | None:
    try:
        return (_PACKAGE / name).read_bytes().replace(b"\r\n", b"\n")
    except OSError:
        return None


# Read as the numerics begin to load, so that a process which outlives an upgrade is not taken for the new release.
_SOURCES = {
    name: source
    for name in (path.relative_to(_PACKAGE).as_posix() for path in _PACKAGE.rglob("[!.]*.py"))
    if (source := _read(name)) is not None
}


def numerical_files() -> list[str]:
    """The files that can change a result, by their paths in the package."""
    return [name for name in _SOURCES if not any(fnmatchcase(name, each) for each in _OUTSIDE_THE_NUMERICS)]


@cache
def numerics_digest() -> str:
    """Of all source that can change a result. Two installations that agree on it may share a run."""
    return _digest(numerical_files())


@cache
def imported_files(name: str) -> frozenset[str]:
    """The files of geoflow that one of them imports, at its top or inside a function."""
    modules = set()
    for package, members, module in _IMPORT.findall(_SOURCES[name]):
        modules |= {package or module, *(package + b"." + each for each in re.findall(rb"\w+", members))}
    paths = [module.decode().replace(".", "/") for module in modules]
    return frozenset(
        _SOURCES.keys() & {path + ending for path in paths for ending in (".py", "/__init__.py")}
    )


@cache
def module_digest(module: str) -> str | None:
    """Of a module that is being imported, and of all that it imports from geoflow, however indirectly.

    None if the code in this process is not known: it has no source, or an upgrade came in between.
    """
    pending, found = [module.removeprefix("geoflow.").replace(".", "/") + ".py"], set()
    while pending:
        if (name := pending.pop()) not in found:
            if name not in _SOURCES or _read(name) != _SOURCES[name]:
                return None
            found.add(name)
            pending += imported_files(name)
    return _digest(found)


def _digest(names: Iterable[str]) -> str:
    total = hashlib.sha256()
    for name in sorted(names):
        total.update(name.encode() + hashlib.sha256(_SOURCES[name]).digest())
    return total.hexdigest()[:16]
