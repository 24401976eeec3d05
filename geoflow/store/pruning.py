"""Delete old versions, and the work that only they used."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from geoflow.errors import InputError
from geoflow.store.names import version_time
from geoflow.store.store import Store


@dataclass(frozen=True)
class Pruned:
    """What a prune deleted, and the old versions that it spared for their readers or their tags."""

    removed: list[str]
    in_grace: list[str]
    tagged: list[str]
    work_files: int
    size: int

    @property
    def amount(self) -> str:
        return f"{self.size / 1e6:.1f} MB: {len(self.removed)} version(s) and {self.work_files} work file(s)"


def prune_store(
    store: Store, *, keep: int, grace: timedelta, spare: Collection[str] = (), dry_run: bool = False
) -> Pruned:
    """Delete all but the latest version, the ``keep`` newest, the tagged ones and those to ``spare``.

    A version is spared until ``grace`` has passed since it was last the latest. So is work that no version
    names, since an interrupted run will want it.
    """
    if not store.versions():
        raise InputError(f"{store.storage.display} holds no published version, so there is nothing to prune.")
    with store.lock():
        versions, latest, retired = store.versions(), store.latest(), store.retired()
        now = datetime.now(UTC)
        old = [each for each in versions[: max(len(versions) - keep, 0)] if each not in (latest, *spare)]
        tagged = sorted(set(old) & set(store.tags().values()))
        old = [version for version in old if version not in tagged]
        in_grace = [v for v in old if grace and now - retired.get(v, version_time(v)) < grace]
        removed = [version for version in old if version not in in_grace]
        wanted = _Work(store, [version for version in versions if version not in removed])
        released = _Work(store, removed)
        work = {
            name: size
            for name, (size, written) in store.work.list_with_times().items()
            if name not in wanted and (name in released or not grace or now - written >= grace)
        }
        size = sum(work.values())
        size += sum(sum(store.storage.list(f"versions/{version}.zarr").values()) for version in removed)
        if not dry_run:
            store.confirm_lock()
            store.work.delete(work)
            for version in removed:
                store.remove(version)
            store.clear_leftovers()
    return Pruned(removed, in_grace, tagged, len(work), size)


class _Work:
    """The files and folders under work/ that some versions name."""

    def __init__(self, store: Store, versions: list[str]) -> None:
        self._names = {name for version in versions for name in store.work_used(version)}
        self._folders = tuple(name for name in self._names if name.endswith("/"))

    def __contains__(self, name: str) -> bool:
        return name in self._names or name.startswith(self._folders)
