"""The files that a GDAL virtual raster names. It can name any path or host, so they are checked before GDAL sees it."""

import posixpath
from collections.abc import Iterator
from xml.etree import ElementTree

from geoflow.formats.base.files import fault

_ADVICE = (
    "Name the files themselves with a glob or, for terrain from a source that you trust, set `trusted: true`"
)


def linked_names(text: bytes, folder: str, label: str, *, trusted: bool) -> list[str]:
    """The paths, relative to the VRT's ``folder``. Unless it is ``trusted``, all must lie in or under that."""
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise fault(label, f"it cannot be read as a VRT ({error}). Is it damaged or cut short?") from None
    names = []
    for key, value, element in _entries(root):
        if key == "subclass" and value.lower() != "vrtsourcedrasterband" and not trusted:
            raise fault(
                label, f"it computes its values ({value[:40]!r}), and so could read anything. {_ADVICE}"
            )
        if key in ("sourcefilename", "sourcedataset"):
            is_relative = any(each[:2] == ("relativetovrt", "1") for each in _entries(element))
            path = posixpath.normpath(posixpath.join(folder, value) if is_relative else value)
            name = posixpath.relpath(path, folder) if is_relative or posixpath.isabs(path) else ".."
            if not trusted and (name.split("/")[0] == ".." or ":" in name or len(element)):
                raise fault(label, f"it names a file that is not in its own folder. {_ADVICE}")
            names += [name] * (name != "..")
    return list(dict.fromkeys(names))


def _entries(root: ElementTree.Element) -> Iterator[tuple[str, str, ElementTree.Element]]:
    """GDAL takes an attribute for an element, and any letter case."""
    for element in root.iter():
        for key, value in ((element.tag, element.text or ""), *element.attrib.items()):
            yield key.rpartition("}")[2].lower(), value.strip(), element
