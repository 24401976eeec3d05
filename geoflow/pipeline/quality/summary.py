"""What a run reports when it ends."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from geoflow.pipeline.quality.records import Diagnostics, PairClass, Shares, Validation

if TYPE_CHECKING:  # The command imports this module before it starts the server, and those are slow.
    from geoflow.pipeline.stages.solve import Solved
    from geoflow.store.store import Store

_MOST_LISTED = 5
_AFTER = {"none": "", "bias": " of their mean", "plane": " of their plane"}


@dataclass(frozen=True)
class RunSummary:
    """``published`` is False if nothing had changed, and ``version`` is then the one that was there.

    With ``broken_limits``, the version is kept but is not the latest.
    """

    version: str
    path: str
    seconds: float
    tiles: dict[str, int]
    published: bool
    broken_limits: list[str]
    exports: list[str]
    notes: list[str]
    diagnostics: Diagnostics = field(repr=False)

    def as_json(self) -> dict[str, Any]:
        names = "version", "path", "seconds", "tiles", "published", "broken_limits", "exports"
        return {name: getattr(self, name) for name in names}

    def lines(self) -> list[str]:
        """A few lines for a person."""
        outcome = f"Published version {self.version} in {self.seconds:.0f} s"
        if self.broken_limits:
            outcome = f"Version {self.version} is kept, but is not the latest"
        elif not self.published:
            outcome = f"Nothing has changed, so nothing new is published. The latest is still {self.version}"
        return [
            f"{outcome}: {self.path}",
            "Tiles: {total} ({solved} solved, {reused} reused)".format(**self.tiles),
            *self.notes,
            *quality_lines(self.diagnostics),
            *(f"Exported {path}" for path in self.exports),
        ]


def count_tiles(solved: "Solved") -> dict[str, int]:
    total, reused = len(solved.names), solved.report.reused
    return {"total": total, "solved": total - reused, "reused": reused}


def reuse_notes(solved: "Solved", store: "Store") -> list[str]:
    """Why more tiles may have been solved than a user expects."""
    tied = solved.report.tied
    if not tied or len(store.versions()) < 2:
        return []
    return [f"{tied} of the solved tiles share parameters, whose estimates move with any of their data."]


def quality_lines(found: Diagnostics | Validation) -> list[str]:
    """Cross-validation, noise, controls, parameters and blunders, from diagnostics or a validation."""
    lines = [
        f"{each['source']}: {each['kind'].replace('_', '-')} rms {each['rms']:.3g} {each['unit']} at "
        f"{each['count']:,} stations, {_within(each)}"
        for each in found["cross_validation"]
    ]
    for source in found["sources"]:
        if source["estimated_sigma"] is not None:
            stated = (
                "none stated" if source["stated_sigma"] is None else f"stated {source['stated_sigma']:.3g}"
            )
            lines.append(
                f"{source['name']}: noise estimated at {source['estimated_sigma']:.3g} {source['unit']}, {stated}"
            )
    for control in found["controls"]:
        raw = control["fits"]["none"]
        lines.append(
            f"Control {control['name']}: mean {raw['mean']:.4f} {control['unit']} and standard deviation "
            f"{raw['standard_deviation']:.4f} at {control['count']:,} points, "
            f"{_within(control)}{_AFTER[control['scored']]}"
        )
        for label, fits in (
            ("rms by fit", control["fits"]),
            ("the grid as exported", control["exported"]),
            ("the reference alone", control["reference_alone"]),
        ):
            after = [f"{name.replace('_', '-')} {fit['rms']:.4f}" for name, fit in fits.items()]
            lines += [f"  {label}: {', '.join(after)}"] if after else []
        lines += map(_pair_line, control["by_distance"])
    for each in found["crossovers"]:
        adjusted = "" if each["after"] is None else f", and {each['after']:.3g} after its parameters"
        lines.append(
            f"{each['source']}: rms {each['before']:.3g} {each['unit']} at {each['count']:,} crossovers{adjusted}"
        )
    if datum := found["datum"]:
        lines.append(
            f"{datum['source']}: a surface of {100 * datum['sigma']:.1f} cm over "
            f"{datum['length'] / 1000:,.0f} km. "
            f"It has {'a' if datum['in_field'] else 'no'} part in the gravimetric result"
        )
    parameters, blunders = found["parameters"], found["blunders"]
    lines += _some(
        [f"{each['name']} = {each['value']:.4g} +- {each['sigma']:.2g} {each['unit']}" for each in parameters]
    )
    if blunders:
        kept = "downweighted" if blunders[0]["downweighted"] else "still in use"
        lines.append(f"Likely blunders: {len(blunders):,}, {'left out' if blunders[0]['removed'] else kept}")
    return lines + _some(
        [
            f"  {each['file']}, line {each['line']}: {each['residual']:+.4g} {each['unit']}, sigma {each['sigma']:.2g}"
            for each in blunders
        ]
    )


def _pair_line(pairs: PairClass) -> str:
    predicted = "" if pairs["predicted"] is None else f", predicted {100 * pairs['predicted']:.1f} cm"
    return (
        f"  {pairs['pairs']:,} pairs {pairs['from_km']:g} to {pairs['to_km']:g} km apart: "
        f"{100 * pairs['rms']:.1f} cm or {pairs['ppm']:.2f} ppm{predicted}"
    )


def _within(entry: Shares) -> str:
    return f"{' / '.join(f'{100 * share:.1f}' for share in entry['within'])} % within 1 / 2 / 3 sigma"


def _some(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LISTED
    return lines if more <= 1 else [*lines[:_MOST_LISTED], f"  and {more:,} more"]
