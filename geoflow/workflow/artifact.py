"""A run's summary and validation figures, as Markdown for Prefect's UI."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from geoflow.pipeline.quality.records import ControlQuality, Shares
from geoflow.pipeline.quality.summary import RunSummary


def artifact_key(name: str) -> str:
    """The key under which Prefect gathers the artifacts of one catalog."""
    return "-".join(["geoflow", *re.findall(r"[a-z0-9]+", name.lower())])


def plain(value: Any) -> str:
    """A number, or text that Markdown will show as it is."""
    if value is None:
        return ""
    text = f"{value:.4g}" if isinstance(value, float) else " ".join(str(value).split())
    return re.sub(r"([\\`*\[\]<>|~&#!$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)


def markdown_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[str]:
    r"""The lines of a Markdown table, for an artifact in Prefect's UI.

    Parameters
    ----------
    title : str
        The heading above the table, in Markdown.
    header : sequence of str
        The names of the columns, in Markdown.
    rows : iterable of sequences
        The cells. Text is escaped so that it shows as it is, and a float has four digits.

    Returns
    -------
    list of str
        A blank line, the heading and the table. Without rows there are no lines.

    Notes
    -----
    A cell holds one line: line breaks in it become spaces.

    Examples
    --------
    >>> import geoflow
    >>> print(*geoflow.markdown_table("Misfits", ["source", "rms"], [("ship|7", 1.23456)])[1:], sep="\n")
    ## Misfits
    | source | rms |
    |---|---|
    | ship\|7 | 1.235 |
    """
    body = [f"| {' | '.join(map(plain, row))} |" for row in rows]
    return ["", f"## {title}", f"| {' | '.join(header)} |", "|---" * len(header) + "|", *body] if body else []


table = markdown_table  # The name under which users' flows import it from here.


def describe_run(name: str, summary: RunSummary) -> str:
    """What was published, and how well it fits the data."""
    diagnostics = summary.diagnostics
    lines = [f"# {plain(name)}", *(f"- {plain(line)}" for line in summary.lines())]
    lines += markdown_table("Broken limits", ["limit"], ([message] for message in summary.broken_limits))
    lines += markdown_table(
        "Cross-validation",
        ["source", "kind", "count", "mean", "rms", "unit", "within 2 sigma"],
        (
            [*(entry.get(key) for key in ("source", "kind", "count", "mean", "rms", "unit")), _share(entry)]
            for entry in diagnostics.get("cross_validation", [])
        ),
    )
    figures = ("mean", "standard_deviation", "rms", "maximum")
    lines += markdown_table(
        "Controls",
        [
            "control",
            "count",
            "fit",
            "mean",
            "standard deviation",
            "rms",
            "maximum",
            "reference alone",
            "unit",
        ],
        (
            [
                control["name"],
                control["count"],
                fit,
                *map(found.get, figures),
                _rms_alone(control, fit),
                control["unit"],
            ]
            for control in diagnostics.get("controls", [])
            for fit, found in control["fits"].items()
        ),
    )
    lines += markdown_table("Warnings", ["warning"], ([text] for text in diagnostics.get("warnings", [])))
    return "\n".join(lines)


def _rms_alone(control: ControlQuality, fit: str) -> float | None:
    return control["reference_alone"][fit]["rms"] if "reference_alone" in control else None


def _share(entry: Shares) -> str:
    within = entry.get("within")
    return f"{within[1]:.0%}" if within and within[1] is not None else ""
