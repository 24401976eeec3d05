"""The default method on a population of simulated surveys: the geoid's error, and that over its sigma, by kind."""

import logging
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

import geoflow
from benchmarks.harness import rms
from benchmarks.surveys.survey import draw
from geoflow.pipeline.work.executor import available_cores

# Seeds below 1000 are for development. No choice may rest on these.
_FIRST_SEED = 1000
_KINDS = "width", "landscape", "layout", "terrain", "sigma", "fault", "reference"


def outcome(seed: int, folder: Path) -> dict[str, Any]:
    """Of one survey, in metres and mGal. Surveys may share a folder, one after another."""
    survey = draw(seed)
    catalog, marks, hidden = survey.catalog(folder), survey.marks, survey.hidden
    found = geoflow.predict(catalog, pd.concat([marks, hidden], ignore_index=True))
    at_marks, at_hidden = found[: len(marks)], found[len(marks) :]
    error = at_marks.height_anomaly - marks.value
    alone = geoflow.predict({key: catalog[key] for key in ("name", "reference", "quantities")}, marks)
    return survey.kinds | {
        "seed": seed,
        "error": rms(error),
        "alone": rms(alone.height_anomaly - marks.value),
        "over_sigma": rms(error / at_marks.height_anomaly_sigma),
        "least_sigma": at_marks.height_anomaly_sigma.min(),
        "gravity_error": rms(at_hidden.gravity_anomaly.to_numpy() - hidden.value.to_numpy()),
    }


def _outcomes(seeds: range) -> list[dict[str, Any]]:
    logging.getLogger("geoflow").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        return [outcome(seed, Path(folder)) for seed in seeds]


def _line(surveys: pd.DataFrame) -> str:
    return (
        f"{len(surveys):3} surveys, median error {100 * surveys.error.median():4.1f} cm, reference alone "
        f"{100 * surveys.alone.median():4.1f}, error over sigma {rms(surveys.over_sigma):.2f}"
    )


def measure(full: bool) -> dict[str, Any]:
    """400 surveys, or 40. A poor reference understates its errors fourfold, so it is kept out of the other kinds."""
    seeds, cores = range(_FIRST_SEED, _FIRST_SEED + (400 if full else 40)), available_cores()
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        parts = pool.map(_outcomes, [seeds[at::cores] for at in range(cores)])
        every = pd.DataFrame([each for part in parts for each in part])
    honest, worse = every[every.reference != "poor"], every.error - every.alone
    small = every[every.reference.isin(["egm2008", "poor"]) & every.width.isin(["2-20 km", "20-60 km"])]
    return {
        "all": _line(honest),
        **{f"{kind}: {name}": _line(each) for kind in _KINDS for name, each in honest.groupby(kind)},
        **{
            f"poor reference, {name}": _line(each) for name, each in every.drop(honest.index).groupby("width")
        },
        "most_worse_than_reference_m": worse.max(),
        "over_30_cm_worse": every[worse > 0.3].round(2).to_dict("records"),
        "least_sigma_under_60_km_on_egm2008_cm": 100 * small.least_sigma.min(),
    }
