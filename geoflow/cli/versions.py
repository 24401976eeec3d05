"""``geoflow versions``, ``diff``, ``rollback``, ``tag`` and ``prune``."""

import json
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from geoflow.cli.run import Json
from geoflow.errors import InputError
from geoflow.store.durations import parse_duration

if TYPE_CHECKING:
    from geoflow.store.store import Store

StoreName = Annotated[str, typer.Argument(help="The store's folder or URL, or the catalog that writes it.")]
_VERSION = "An id, its unique beginning, a tag, latest or previous."


def versions(store: StoreName, as_json: Json = False) -> None:
    """List a store's versions, oldest first."""
    opened = _open(store)
    latest, retired = opened.latest(), opened.retired()
    tags = opened.tags()
    entries: list[dict[str, Any]] = []
    for version in opened.versions() or [opened.resolve()]:  # Resolving explains an empty store.
        attributes = opened.attributes(version)
        state = "latest" if version == latest else "replaced" if version in retired else "held back"
        made = {"created": attributes.get("created"), "geoflow": attributes.get("geoflow_version")}
        names = sorted(name for name in tags if tags[name] == version)
        entries.append(
            {"version": version, "state": state, **made, "path": opened.path(version), "tags": names}
        )
    columns = ("version", "created", "geoflow", "state")
    rows = [[*(entry[column] or "" for column in columns), ", ".join(entry["tags"])] for entry in entries]
    print(json.dumps(entries) if as_json else _table([(*columns, "tags" if tags else ""), *rows]))


def diff(
    store: StoreName,
    old: Annotated[str, typer.Argument(help=_VERSION)] = "previous",
    new: Annotated[str, typer.Argument(help=_VERSION)] = "latest",
    as_json: Json = False,
) -> None:
    """Show how two versions differ: statistics of NEW minus OLD, and which inputs and settings changed."""
    from geoflow.store.differences import compare_versions

    found = compare_versions(_open(store), old, new)
    if as_json:
        print(json.dumps(found))
        return
    print(f"{found['new']} minus {found['old']}")
    if not found["same_grid"]:
        print("The grids differ. Only the nodes that both have are compared.")
    rows = [(name, *_figures(figures)) for name, figures in found["statistics"].items()]
    print(_table([("variable", "unit", "nodes", "mean", "rms", "max", "at longitude, latitude"), *rows]))
    for kind in ("variable", "input"):
        for change, names in found[f"{kind}s"].items():
            for name in names:
                print(f"{kind} {change}: {name}")
    if not any(found["inputs"].values()):
        print("The inputs are the same.")
    for key, values in found["settings"].items():
        before, after = (json.dumps(value) if value is not None else "not set" for value in values.values())
        print(f"setting {key}: {before} -> {after}")


def rollback(store: StoreName, version: Annotated[str, typer.Argument(help=_VERSION)] = "previous") -> None:
    """Make another version the latest, and write the exports again from it. No version is deleted.

    Given the catalog, it writes all of them. Given the store, it names those that it cannot safely write.
    """
    from geoflow.catalog.store_lookup import find_store_and_catalog
    from geoflow.pipeline.rollback import roll_back
    from geoflow.store.credentials import without_credentials

    opened, catalog = find_store_and_catalog(store)
    done = roll_back(opened, version, catalog, without_credentials(store))
    print(f"The latest version is now {done.version}.")
    for path in done.written:
        print(f"Exported {path}")
    for stale in done.stale:
        print(f"warning: {stale.path} was not written. {stale.reason}", file=sys.stderr)
        print(f"  {stale.remedy}", file=sys.stderr)


def tag(
    store: StoreName,
    name: Annotated[str, typer.Argument(help="Letters, digits, '.', '_' and '-'.")],
    version: Annotated[str | None, typer.Argument(help=f"{_VERSION} Default: latest.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Move the tag if another version has it.")] = False,
    delete: Annotated[bool, typer.Option("--delete", help="Delete the tag. Its version stays.")] = False,
) -> None:
    """Give a version a name that opens it, and that prune spares."""
    if not delete:
        print(f"{name} now names {_open(store).tag(name, version, force=force)}.")
    elif version is None:
        print(f"Deleted the tag {name}, which named {_open(store).untag(name)}.")
    else:
        raise InputError("--delete takes only the tag. Leave the version out.")


def prune(
    store: StoreName,
    keep: Annotated[
        int,
        typer.Option(min=0, help="How many of the newest to keep. The latest and the tagged always stay."),
    ] = 3,
    grace: Annotated[
        str, typer.Option(metavar="TIME", help="Spare what was the latest this recently: 0, 90min, 12h, 7d.")
    ] = "24h",
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would be deleted.")] = False,
) -> None:
    """Delete old versions, and the tiles that only they used."""
    from geoflow.store.pruning import prune_store

    try:
        period = parse_duration(grace)
    except InputError as error:
        raise InputError(f"--grace: {error}") from None
    pruned = prune_store(_open(store), keep=keep, grace=period, dry_run=dry_run)
    verb = "Would delete" if dry_run else "Deleted"
    for version in pruned.removed:
        print(f"{verb} {version}")
    for version in pruned.in_grace:
        print(f"Kept {version}: within the grace period of {grace}")
    for version in pruned.tagged:
        print(f"Kept {version}: it has a tag")
    print(f"{verb} {pruned.amount}.")


def _open(name: str) -> "Store":
    from geoflow.catalog.store_lookup import find_store

    return find_store(name)


def _figures(figures: dict[str, Any]) -> list[str]:
    numbers = [f"{figures[key]:.4g}" if figures["count"] else "" for key in ("mean", "rms", "maximum")]
    place = f"{figures['longitude']:.4f}, {figures['latitude']:.4f}" if figures.get("maximum") else ""
    return [figures["unit"], f"{figures['count']:,}", *numbers, place]


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
