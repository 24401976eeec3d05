"""S3 and the services that imitate it, which differ in the conditional writes and the batches that they take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from geoflow.store.backends import RemoteFiles

SCHEMES = ("s3://", "s3a://")
# Keys in one request to delete: the protocol's limit.
_BATCH = 1000


@dataclass(frozen=True)
class Conditions:
    """Which conditions on a write a server enforces. The defaults are Amazon's."""

    if_match: bool = True
    if_none_match: bool = True
    quoted: bool = True  # Ceph matches an ETag only without the quotation marks that it sends.


class S3Files(RemoteFiles):
    """A prefix in a bucket."""

    def __init__(self, url: str, options: Mapping[str, Any], prefix: str, conditions: Conditions) -> None:
        # Otherwise s3fs asks for a file's size before it reads it, and lists the bucket if it is missing.
        super().__init__(url, {"max_concurrency": 1, **options}, prefix)
        self._conditions = conditions

    def delete(self, names: Sequence[str]) -> None:
        for start in range(0, len(names), _BATCH):
            batch = names[start : start + _BATCH]
            if len(batch) == 1 or not self._delete_batch(batch):
                super().delete(batch)  # This works without batches, or else raises the reason.

    def find_conditions(self, name: str) -> Conditions:
        """Try each condition on a scratch file. One counts if it passes when true and fails when false."""
        self.write(name, b"", durable=False)
        try:
            etag = self._etag(name)
            quoted = self._accepts(name, IfMatch=etag)
            if_match = quoted or self._accepts(name, IfMatch=etag.strip('"'))
            wrong = f'"{"0" * 32}"' if quoted else "0" * 32
            if_match = if_match and not self._accepts(name, IfMatch=wrong)
            if_none_match = not self._accepts(name, IfNoneMatch="*")
            self.delete([name])
            return Conditions(if_match, if_none_match and self._accepts(name, IfNoneMatch="*"), quoted)
        finally:
            self.delete([name])

    def _accepts(self, name: str, **condition: str) -> bool:
        try:
            self.filesystem.pipe_file(self._path(name), b"", **condition)
        except Exception:  # An old botocore refuses them too. A lost server shows at the next plain request.
            return False
        return True

    def _etag(self, name: str) -> str:
        return self.filesystem.info(self._path(name), refresh=True)["ETag"]

    def _unchanged(self, name: str) -> dict[str, str]:
        try:
            etag = self._etag(name)
        except FileNotFoundError:
            return {"IfNoneMatch": "*"} if self._conditions.if_none_match else {}
        if not self._conditions.if_match:
            return {}
        return {"IfMatch": etag if self._conditions.quoted else etag.strip('"')}

    def _delete_batch(self, names: Sequence[str]) -> bool:
        """Whether all are gone. Some services lack the request, and some want a checksum that botocore omits."""
        bucket, _, folder = self.root.partition("/")
        keys = [{"Key": f"{folder}/{name}" if folder else name} for name in names]
        try:
            answer = self.filesystem.call_s3(
                "delete_objects", Bucket=bucket, Delete={"Objects": keys, "Quiet": True}
            )
        except OSError:
            return False
        return not answer.get("Errors")
