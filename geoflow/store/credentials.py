"""Keep credentials out of everything that is shown or stored."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import unquote

SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.:-]+://")
# A password may hold any character, so everything up to the last @ goes, unless that @ is in the query.
_USER = re.compile(r"([^/?#]*:[^?]*|[^/]*)@")
_SECRET_NAME = re.compile(r"secret|token|password|passwd|credential|auth|key|sas|connection_string", re.I)
_SECRET_VARIABLE = re.compile(r"^(AWS|AZURE|GOOGLE|FSSPEC|PREFECT)_.*(SECRET|TOKEN|PASSWORD|KEY|AUTH_STRING)")
_SHORTEST_SECRET = 4


def without_credentials(text: str, *, url: bool = False) -> str:
    """A URL without its user, password, query and fragment. A path is returned as it is."""
    scheme = SCHEME.match(text)
    if not scheme and not url:
        return str(text)
    start = scheme.end() if scheme else 0
    user = _USER.match(text, start)
    return text[:start] + re.split(r"[?#]", text[user.end() if user else start :])[0]


def user_and_password(url: str) -> tuple[str, str] | None:
    """What stands before the @ of a URL, decoded."""
    scheme = SCHEME.match(url)
    match = _USER.match(url, scheme.end()) if scheme else None
    if match is None:
        return None
    user, _, password = match[1].partition(":")
    return unquote(user), unquote(password)


def scrub(text: str, *sources: Any) -> str:
    """A library's message without the credentials of any URL in it, the environment, or ``sources``.

    The sources are the URLs and mappings of options that the library was given.
    """
    secrets = {value for name, value in os.environ.items() if _SECRET_VARIABLE.match(name)}
    secrets.update(_secrets_in(sources, named=False))
    text = re.sub(SCHEME.pattern + r"""[^\s'"]+""", lambda url: without_credentials(url[0]), text)
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, "***")
    return text


def _secrets_in(value: Any, *, named: bool) -> Iterator[str]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _secrets_in(item, named=named or bool(_SECRET_NAME.search(str(name))))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _secrets_in(item, named=named)
    elif isinstance(value, str) and named:
        yield value
    elif isinstance(value, str) and SCHEME.match(value):
        yield from user_and_password(value) or ()
        yield value.partition("?")[2]
