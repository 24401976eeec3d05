"""Closed loops of a vertical datum: levelled marks, a sea surface, and the errors of height differences."""

import logging
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import geoflow
from benchmarks.harness import rms
from benchmarks.surveys import datums
from benchmarks.surveys.datums import TRUE_DEGREE, entry, gravity_catalog, random_surface, with_source
from benchmarks.surveys.earth import random_field
from geoflow import Points
from geoflow.analyses.forecast import forecast
from geoflow.geodesy.points import MEAN_RADIUS, longitude_latitude
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.inputs.simulation import scatter, true_values
from geoflow.reference.field import ReferenceField

# Seeds below 1000 are for development and tests.
_FIRST_SEED, _HIDDEN = 1000, 300
DISTANCES = (10, 50, 200)


def _place(generator: np.random.Generator) -> tuple[float, float]:
    return generator.uniform(-180, 180), generator.uniform(-55, 55)


def _values(field: ReferenceField, name: str, points: Points) -> Any:
    quantity = QUANTITIES[name]
    return field.evaluate([quantity], field.locate(points, "orthometric"))[name] / quantity.unit_in_si


def levelling(
    seed: int,
    shape: str = "gaussian",
    sigma: float = 0.05,
    length: float = 50e3,
    *,
    marks: int = 100,
    radius: float = 1.2,
    stations: int = 4000,
    noise: float = 0.005,
) -> dict[str, float]:
    """In cm, at hidden marks. The corrector is given the distortion's covariance and that of the field's errors."""
    generator = np.random.default_rng(seed)
    centre = _place(generator)
    catalog, points = (
        gravity_catalog(generator, centre, radius + 2, stations),
        scatter(generator, marks + _HIDDEN, centre, radius),
    )
    datum = (
        0.4 + 0.03 * (points.latitude - centre[1]) + random_surface(generator, points, shape, sigma, length)
    )
    keys = {"sigma": noise, "parameters": ["bias", "tilt"], "vertical_datum": True}
    source = entry(
        "height_anomaly", points[:marks], datum[:marks] + generator.normal(0, noise, marks), **keys
    )
    found, plain = (
        geoflow.predict(with_source(catalog, source), points[marks:]),
        geoflow.predict(catalog, points),
    )
    truth = true_values("height_anomaly", points, TRUE_DEGREE) + datum
    error = found.height_anomaly - truth[marks:]

    trend = (points.up() - points.up().mean(axis=0)) @ np.vstack([points[:1].north(), points[:1].east()]).T
    known = datums.covariance(points, shape, sigma, length) + 1 + 1e4 * trend @ trend.T
    if len(points) <= 2000:
        known += geoflow.error_covariance(catalog, points)
    else:
        known += np.diag(plain.height_anomaly_sigma**2) / 100
    left = source["path"].value.to_numpy() - plain.height_anomaly[:marks]
    weights = np.linalg.solve(known[:marks, :marks] + noise**2 * np.eye(marks), left)
    return {
        "tiles": forecast(catalog)["tiles"]["total"],
        "error": 100 * rms(error),
        "corrector": 100
        * rms(plain.height_anomaly[marks:] + known[marks:, :marks] @ weights - truth[marks:]),
        "over_sigma": rms(error / found.height_anomaly_sigma),
        "datum_over_sigma": rms((found.datum_correction - datum[marks:]) / found.datum_correction_sigma),
        "moved": 100
        * np.abs(found.gravimetric_height_anomaly - plain.height_anomaly.to_numpy()[marks:]).max(),
    }


def sea_surface(seed: int, stations: int, length: float = 300e3, radius: float = 3.0) -> dict[str, float]:
    """In cm, among 30 tracks with 3 cm of noise and 0.5 m of topography, beside so many gravity stations."""
    generator = np.random.default_rng(seed)
    centre = _place(generator)
    catalog = gravity_catalog(generator, centre, radius + 1, stations)
    tracks, hidden = (
        datums.altimeter_tracks(centre, radius, 15, 100)[0],
        scatter(generator, _HIDDEN, centre, 0.7 * radius),
    )
    topography = random_surface(generator, Points.concatenate([hidden, tracks]), "gaussian", 0.5, length)
    error = topography[_HIDDEN:] + generator.normal(0, 0.03, len(tracks))
    source = entry("height_anomaly", tracks, error, sigma=0.03, vertical_datum=True)
    found, plain = geoflow.predict(with_source(catalog, source), hidden), geoflow.predict(catalog, hidden)
    geoid = true_values("height_anomaly", hidden, TRUE_DEGREE)
    return {
        "topography": 100 * rms(found.datum_correction - topography[:_HIDDEN]),
        "topography_over_sigma": rms(
            (found.datum_correction - topography[:_HIDDEN]) / found.datum_correction_sigma
        ),
        "geoid": 100 * rms(found.gravimetric_height_anomaly - geoid),
        "geoid_without": 100 * rms(plain.height_anomaly - geoid),
        "geoid_over_sigma": rms(
            (found.gravimetric_height_anomaly - geoid) / found.gravimetric_height_anomaly_sigma
        ),
        "sea_over_sigma": rms(
            (found.height_anomaly - geoid - topography[:_HIDDEN]) / found.height_anomaly_sigma
        ),
    }


def height_differences(
    seed: int, stations: int, *, even: bool = False, radius: float = 6.0, pairs: int = 200
) -> dict[str, float]:
    """The true and the predicted error in cm, for pairs of points at each distance.

    The truth is EGM2008 to degree 720, or an ``even`` random field to degree 2190.
    """
    generator = np.random.default_rng(seed)
    centre = _place(generator)
    catalog = gravity_catalog(generator, centre, radius, stations)
    truth = partial(true_values, degree=TRUE_DEGREE)
    if even:
        truth, table = (
            partial(_values, random_field(generator, 180, centre[1])),
            catalog["observations"][0]["path"],
        )
        table["value"] = truth("gravity_anomaly", Points(table.longitude, table.latitude))
        table["value"] += generator.normal(size=stations)
    starts = scatter(generator, pairs, centre, radius - 3)
    azimuth, ends = generator.uniform(0, 2 * np.pi, (pairs, 1)), []
    for angle in 1000 * np.array(DISTANCES) / MEAN_RADIUS:
        outward = np.cos(azimuth) * starts.north() + np.sin(azimuth) * starts.east()
        ends.append(Points(*longitude_latitude(np.cos(angle) * starts.up() + np.sin(angle) * outward)))
    points = Points.concatenate([starts, *ends])
    error = geoflow.predict(catalog, points).height_anomaly.to_numpy() - truth("height_anomaly", points)
    errors, one, found = geoflow.error_covariance(catalog, points), np.arange(pairs), {}
    for at, distance in enumerate(DISTANCES, 1):
        other = one + at * pairs
        found[f"true_{distance}"] = 100 * rms(error[one] - error[other])
        found[f"predicted_{distance}"] = (
            100 * np.mean(errors[one, one] + errors[other, other] - 2 * errors[one, other]) ** 0.5
        )
    return found


def measure(full: bool) -> dict[str, Any]:
    """Each figure is the rms over several places on Earth."""
    logging.getLogger("geoflow").setLevel(logging.ERROR)
    seeds = range(_FIRST_SEED, _FIRST_SEED + (8 if full else 2))

    def over_seeds(loop: Any, *arguments: Any, **keys: Any) -> dict[str, float]:
        return pd.DataFrame([loop(seed, *arguments, **keys) for seed in seeds]).apply(rms).round(2).to_dict()

    country = {"marks": 5000, "radius": 5.0, "stations": 70_000}
    return {
        **{f"levelling, {shape}": over_seeds(levelling, shape) for shape in datums.SHAPES},
        "levelling, no distortion": over_seeds(levelling, sigma=0.0),
        **({"levelling, 5,000 marks": levelling(_FIRST_SEED, **country)} if full else {}),
        **{f"sea, {count:,} stations": over_seeds(sea_surface, count) for count in (300, 1500, 6000)},
        **{
            f"differences, {count:,} stations, {truth}": over_seeds(
                height_differences, count, even=truth == "even"
            )
            for truth in ("EGM2008", "even")
            for count in (3000, 12_000)
        },
    }
