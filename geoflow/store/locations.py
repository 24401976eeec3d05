"""Where an input or output lives, together with a spelling of it that is safe to show."""

import glob
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote, urlsplit

from geoflow.errors import InputError
from geoflow.store.credentials import SCHEME, without_credentials

_VARIABLE = re.compile(r"\$\$\{|\$\{([A-Za-z_]\w*)\}|\$\{")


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


def resolve_location(text: str, folder: Path) -> Location:
    """Expand variables and start a relative path at ``folder``.

    A URL is displayed with its variables unexpanded, since any of them may be a secret.
    """
    expanded = expand_variables(text)
    if not expanded.strip() or "\0" in expanded:
        raise InputError("the path is empty, or holds a NUL character")
    if expanded.lower().startswith("file://"):
        expanded = unquote(urlsplit(expanded).path)
    if SCHEME.match(expanded):
        return Location(expanded, without_credentials(text, url=True))
    path = os.path.expanduser(expanded)
    absolute = str(folder / path)
    if ".." in Path(path).parts:
        absolute = os.path.realpath(absolute)
    return Location(absolute, absolute, os.path.join(glob.escape(str(folder)), path))


def sidecar_names(name: str) -> list[str]:
    """The files beside one that its reader may open too: a model's other half, or a header."""
    if name.lower().endswith((".egm", ".cof")):
        return [name + ".cof" if name.lower().endswith(".egm") else name[:-4]]
    if name.lower().endswith((".flt", ".bil", ".asc", ".grd", ".tif", ".tiff")):
        stem = name.rpartition(".")[0]
        return [name + ".aux.xml", *(stem + each for each in (".hdr", ".HDR", ".prj", ".PRJ", ".tfw"))]
    stem = re.sub(r"(\.m77t)?(\.(gz|xz|bz2|zip))?$", "", name, flags=re.IGNORECASE)
    return [stem + ".h77t", stem + ".H77T"]


def without_sidecars(names: list[str]) -> list[str]:
    """The matches of a glob that are to be read by themselves."""
    endings = (".h77t", ".cof", ".hdr", ".prj", ".tfw", ".aux.xml", ".ovr")
    return [name for name in names if not name.lower().endswith(endings)] or names


def file_stem(display: str) -> str:
    """The name of a file without its folder, endings or wildcards."""
    parts = [re.sub(r"[*?<>${}]|\[.*?\]", "", part) for part in display.split("/")]
    name = re.sub(r"(\.[A-Za-z]\w{0,6})?(\.(gz|xz|zip|bz2))?$", "", parts[-1], count=1, flags=re.IGNORECASE)
    return next((part for part in (name.strip("-_. "), *parts[-2::-1]) if part), "source")
