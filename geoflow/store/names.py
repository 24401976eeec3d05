"""What a version is called: its id, and the tags that users give it. No name can be read as both."""

import re
from datetime import UTC, datetime

from geoflow.errors import InputError
from geoflow.store.credentials import without_credentials

VERSION_ID = re.compile(r"\d{8}T\d{9}Z")
_BEGINNING_OF_AN_ID = re.compile(r"\d{1,8}|\d{8}T(\d{0,9}|\d{9}Z)")
_TAG = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


def version_time(version: str) -> datetime:
    """When a version was begun. Its id is that time in UTC, to the millisecond."""
    return datetime.strptime(version, "%Y%m%dT%H%M%S%fZ").replace(tzinfo=UTC)


def can_be_tag(name: str) -> bool:
    return _objection(name) is None


def check_tag(name: str) -> None:
    """Refuse a name that no tag may have."""
    if objection := _objection(name):
        raise InputError(f"{without_credentials(name)[:70]!r} cannot be a tag: {objection}.")


def _objection(name: str) -> str | None:
    if not _TAG.fullmatch(name):
        return "use up to 64 of A-Z, a-z, 0-9, '.', '_' and '-', and begin with a letter or a digit"
    if name.lower() in ("latest", "previous"):
        return "that word already names a version. Choose another"
    if VERSION_ID.fullmatch(name):
        return "it is a version's id. The tag comes first: `geoflow tag STORE NAME VERSION`"
    if _BEGINNING_OF_AN_ID.fullmatch(name):
        return f"it could also be the beginning of a version's id. Write v{name}, for example"
    if name.endswith(".zarr"):
        return "that ending belongs to a version's folder. Leave it out"
    return None
