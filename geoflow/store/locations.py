"""Where an input or output lives, together with a spelling of it that is safe to show."""

import glob
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from geoflow.errors import InputError
from geoflow.store.credentials import SCHEME, without_credentials

_VARIABLE = re.compile(r"\$\$\{|\$\{([A-Za-z_]\w*)\}|\$\{")
_BESIDE_GDF2 = (".dfn", ".des", ".met", ".prj")
# By a file's ending, those of the files with its stem that belong to it.
_SIDECARS = {
    **dict.fromkeys(
        (".flt", ".bil", ".bip", ".bsq", ".dem", ".dat", ".bin", ".raw", ".envi", ""), (".hdr", ".prj")
    ),
    **dict.fromkeys((".asc", ".bt", ".sigdem", ".byn", ".gxf", ".map", ".dt0", ".dt1", ".dt2"), (".prj",)),
    **dict.fromkeys((".tif", ".tiff"), (".prj", ".tfw", ".wld")),
    ".grd": (".prj", ".gri"),
    ".img": (".hdr", ".prj", ".ige"),
    ".jp2": (".j2w", ".wld"),
    ".sdat": (".sgrd", ".prj"),
    ".rst": (".rdc", ".ref"),
    ".ers": ("", ".bil", ".dat", ".bin", ".raw"),
    ".shp": (".dbf", ".shx", ".prj", ".cpg"),
}
_NEVER_ALONE = (
    *_BESIDE_GDF2,
    *(".h77", ".h77t", ".cof", ".dbf", ".shx", ".cpg", ".sbn", ".sbx", ".qix", ".qmd", ".shp.xml"),
    *(".hdr", ".stx", ".tfw", ".j2w", ".wld", ".aux.xml", ".ovr", ".msk", ".ige", ".rrd", ".sgrd", ".mgrd"),
    *(".rdc", ".ref"),
)


class Location(str):
    """An absolute path or a URL. Only ``display`` may be shown: the text itself can hold credentials.

    ``pattern`` is the same location as a glob in which the catalog's folder is taken literally.
    """

    display: str
    pattern: str

    def __new__(cls, text: str, display: str | None = None, pattern: str | None = None) -> Self:
        location = super().__new__(cls, text)
        location.display = display or without_credentials(text)
        location.pattern = pattern or str(text)
        return location

    def __repr__(self) -> str:
        return repr(self.display)

    @property
    def is_url(self) -> bool:
        return bool(SCHEME.match(self))

    @property
    def is_download(self) -> bool:
        """Whether it is on the web, as opposed to a disk or an object store."""
        return self.lower().startswith(("http://", "https://", "ftp://"))


@dataclass(frozen=True, eq=False)
class InMemory:
    """A DataFrame, a DataArray or a mapping of arrays, given in place of a path."""

    data: Any

    @property
    def display(self) -> str:
        return f"<{type(self.data).__name__}>"


def is_in_memory(value: Any) -> bool:
    """Whether a value is data rather than a path. It imports neither pandas nor xarray."""
    kinds = {kind.__name__ for kind in type(value).__mro__}
    return isinstance(value, Mapping) or bool(kinds & {"DataFrame", "DataArray", "Dataset"})


def expand_variables(text: str) -> str:
    """Replace each ``${NAME}`` from the environment. ``$${`` stands for a literal ``${``."""

    def value(match: re.Match[str]) -> str:
        if match[0] == "$${":
            return "${"
        if match[1] is None:
            raise InputError("a variable is written ${NAME}, with letters, digits and underscores")
        if not os.environ.get(match[1]):
            raise InputError(
                f"the environment variable {match[1]} is not set. Set it, or write the value out"
            )
        return os.environ[match[1]]

    return _VARIABLE.sub(value, text)


def file_path(url: str) -> str:
    """The path that a ``file://`` URL names. On Windows that begins with the drive, not with a slash."""
    from urllib.request import url2pathname  # slow, and seldom needed

    return url2pathname(urlsplit(url).path)


def resolve_location(text: str, folder: Path) -> Location:
    """Expand variables and start a relative path at ``folder``.

    A URL is displayed with its variables unexpanded, since any of them may be a secret.
    """
    expanded = expand_variables(text)
    if not expanded.strip() or "\0" in expanded:
        raise InputError("the path is empty, or holds a NUL character")
    if expanded.lower().startswith("file://"):
        expanded = file_path(expanded)
    if SCHEME.match(expanded):
        return Location(expanded, without_credentials(text, url=True))
    path = os.path.expanduser(expanded)
    absolute = str(folder / path)
    if ".." in Path(path).parts:
        absolute = os.path.realpath(absolute)
    return Location(absolute, absolute, os.path.join(glob.escape(str(folder)), path))


def sidecar_names(name: str) -> list[str]:
    """The files beside one that its reader may open too: a model's other half, a header, or its values."""
    stem, ending = os.path.splitext(name)
    ending = ending.lower()
    if ending in (".egm", ".cof"):
        return [name + ".cof" if ending == ".egm" else stem]
    found = [stem + each for own in _SIDECARS.get(ending, ()) for each in dict.fromkeys((own, own.upper()))]
    if ending in _SIDECARS and ending != ".shp":
        found += [name + each for each in (".aux.xml", ".msk", ".hdr")]
    if ending not in _SIDECARS or ending in (".dat", ""):
        plain = re.sub(r"\.(gz|xz|bz2|zip)$", "", name, flags=re.IGNORECASE)
        found += [re.sub(r"(?i)\.m77t$", "", plain) + each for each in (".h77t", ".H77T")]
        stem, ending = os.path.splitext(plain)
        beside = (".h77", *((".dat", *_BESIDE_GDF2) if ending.lower() in (".dat", ".dfn") else ()))
        found += [stem + each for own in beside if own != ending.lower() for each in (own, own.upper())]
    return list(dict.fromkeys(found))


def without_sidecars(names: list[str]) -> list[str]:
    """The matches of a glob that are to be read by themselves."""
    values = {each for name in names if name.lower().endswith(".ers") for each in sidecar_names(name)}
    return [name for name in names if not name.lower().endswith(_NEVER_ALONE) and name not in values] or names


def file_stem(display: str) -> str:
    """The name of a file without its folder, endings or wildcards."""
    parts = [re.sub(r"[*?<>${}]|\[.*?\]", "", part) for part in display.split("/")]
    name = re.sub(r"(\.[A-Za-z]\w{0,6})?(\.(gz|xz|zip|bz2))?$", "", parts[-1], count=1, flags=re.IGNORECASE)
    return next((part for part in (name.strip("-_. "), *parts[-2::-1]) if part), "source")
