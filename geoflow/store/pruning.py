"""Delete old versions, and the work that only they used."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from geoflow.errors import InputError
from geoflow.store.store import Store, version_time


@dataclass(frozen=True)
class Pruned:
    """What a prune deleted, and the old versions that it spared because they may still have readers."""

    removed: list[str]
    in_grace: list[str]
    work_files: int
    size: int


def prune_store(store: Store, *, keep: int, grace: timedelta, dry_run: bool = False) -> Pruned:
    """Delete all but the latest and the ``keep`` newest versions.

    A version is spared until ``grace`` has passed since it was last the latest. So is work that no version
    names, since an interrupted run will want it.
    """
    if not store.versions():
        raise InputError(f"{store.storage.display} holds no published version, so there is nothing to prune.")
    with store.lock():
        versions, latest, retired = store.versions(), store.latest(), store.retired()
        now = datetime.now(UTC)
        old = [version for version in versions[: max(len(versions) - keep, 0)] if version != latest]
        in_grace = [v for v in old if grace and now - retired.get(v, version_time(v)) < grace]
        removed = [version for version in old if version not in in_grace]
        wanted = _Work(store, [version for version in versions if version not in removed])
        released = _Work(store, removed)
        work = {
            name: size
            for name, size in store.work.list().items()
            if name not in wanted
            and (name in released or not grace or now - store.work.modified(name) >= grace)
        }
        size = sum(work.values())
        size += sum(sum(store.storage.list(f"versions/{version}.zarr").values()) for version in removed)
        if not dry_run:
            store.work.delete(work)
            for version in removed:
                store.remove(version)
            store.clear_leftovers()
    return Pruned(removed, in_grace, len(work), size)


class _Work:
    """The files and folders under work/ that some versions name."""

    def __init__(self, store: Store, versions: list[str]) -> None:
        self._names = {name for version in versions for name in store.work_used(version)}
        self._folders = tuple(name for name in self._names if name.endswith("/"))

    def __contains__(self, name: str) -> bool:
        return name in self._names or name.startswith(self._folders)
