"""Surveys as strangers publish them, and a verdict on the catalog that `init` drafts for one."""

import logging
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyproj
import yaml

from geoflow.catalog.loading import load_catalog
from geoflow.errors import InputError
from geoflow.geodesy.points import Points, wrap_longitude
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.inputs.draft.catalog import draft_catalog
from geoflow.inputs.stations import SourceReader, Stations
from geoflow.reference.field import ReferenceField

# Each column's names in English, German, French, Spanish, Portuguese and Italian.
NAMES = {
    "lon": ("Longitude|LON|long_dd|X", "Länge|geogr. Länge", "Longitude", "Longitud", "LONG", "Longitudine"),
    "lat": ("Latitude|LAT|lat_dd|Y", "Breite|geogr. Breite", "Latitude", "Latitud", "LAT", "Latitudine"),
    "H": (
        "elevation|ELEV|H|ortho_ht|Z|height",
        "Höhe|Normalhöhe|Hoehe NHN",
        "Altitude|Alt NGF",
        "Cota|Altura ortométrica",
        "Altitude|Altitude ortométrica",
        "Quota|Quota slm",
    ),
    "h": (
        "h_ell|ellipsoidal height|GPS_height|h",
        "ellipsoidische Höhe|h",
        "Hauteur ellipsoïdale|he",
        "Altura elipsoidal",
        "Altitude geométrica",
        "Quota ellissoidica",
    ),
    "g": ("gobs|Observed gravity|g|GRAV", "Schwere", "Pesanteur", "Gravedad", "Gravidade", "Gravità"),
    "faa": (
        "FAA|Free-air anomaly|freeair",
        "Freiluftanomalie",
        "Anomalie à l'air libre",
        "Anomalía aire libre",
        "Anomalia ar livre",
        "Anomalia in aria libera",
    ),
    "ba": ("SBA|Bouguer", "Bougueranomalie", "Anomalie de Bouguer", "Bouguer", "Anom Bouguer", "Bouguer"),
    "cba": ("CBA", "vollständige Bougueranomalie", "Bouguer complète", *["Bouguer completa"] * 3),
    "disturbance": ("disturbance", "Schwerestörung", "Perturbation", "Perturbación", "Distúrbio", "Disturbo"),
    "fac": (
        "FAC|free air corr",
        "Freiluftreduktion",
        "Correction air libre",
        "Corrección aire libre",
        "Correção ar livre",
        "Correzione aria libera",
    ),
    "bc": ("BC|slab", "Plattenreduktion", "Corr plateau", "Corr Bouguer", "Corr Bouguer", "Corr piastra"),
    "tc": ("TC|terrain corr", "Geländekorrektur", "Corr terrain", "Corr topo", "Corr terreno", "Corr topo"),
    "normal": (
        "gamma|normal gravity",
        "Normalschwere",
        "g normale",
        "Gravedad teórica",
        "G teórica",
        "g teorica",
    ),
    "geoid": ("geoid|N", "Geoidhöhe", "Ondulation", "Ondulación", "Ondulação", "Ondulazione"),
    "ground": ("elevation|DEM", "Geländehöhe", "Altitude sol", "Cota terreno", "Topografia", "Quota terreno"),
    "flown": (
        "flight_alt|altitude",
        "Flughöhe",
        "Altitude vol",
        "Altura vuelo",
        "Altitude voo",
        "Quota volo",
    ),
    "depth": ("depth", "Wassertiefe", "Profondeur", "Profundidad", "Profundidade", "Profondità"),
    "id": ("station|ID", "Punkt", "Numéro", "Estación", "Estação", "Stazione"),
    "line": ("line", "Linie", "Ligne", "Línea", "Linha", "Linea"),
    "time": ("time|fiducial", "Zeit", "Temps", "Tiempo", "Tempo", "Tempo"),
    "year": ("year", "Jahr", "Année", "Año", "Ano", "Anno"),
    "east": ("easting", "Rechtswert", "X UTM", "Este", "UTM E", "Est UTM"),
    "north": ("northing", "Hochwert", "Y UTM", "Norte", "UTM N", "Nord UTM"),
}
FEET = ("ft", "Fuß", "pieds", "pies", "pés", "piedi")
GRAVITY_UNITS = {"mGal": (1, 2), "gu": (10, 1), "uGal": (1000, 0), "m/s2": (1e-5, 8)}


class Truth(NamedTuple):
    """Heights are above sea level, and ``anomaly`` is the free-air one in mGal. ``kind`` is land, air, sea or marks."""

    kind: str
    longitude: np.ndarray
    latitude: np.ndarray
    height: np.ndarray
    geoid: np.ndarray
    anomaly: np.ndarray
    line: np.ndarray
    ground: np.ndarray


def modelled(field: ReferenceField, longitude: Any, latitude: Any, height: Any) -> tuple[Any, Any]:
    """The anomaly in mGal, and the geoid."""
    wanted = [QUANTITIES["gravity_anomaly"], QUANTITIES["height_anomaly"]]
    values = field.evaluate(wanted, Points(longitude, latitude, height))
    return values["gravity_anomaly"] * 1e5, values["height_anomaly"]


def invented(random: np.random.Generator, field: ReferenceField) -> Truth:
    """Anywhere on Earth, from a plain to high mountains, with rock and a bias that the model does not know."""
    kind = random.choice(["land", "air", "sea", "marks"], p=[0.6, 0.15, 0.12, 0.13])
    count, line = int(random.integers(30, 120)), None
    if kind in ("air", "sea"):
        line, east = np.divmod(np.arange(count), count // 3 + 1)
        east, north = east / east.max(), line / 3 + 0.002 * random.normal(size=count).cumsum() / 5
    else:
        east, north = random.random((2, count))
        if random.random() < 0.4:  # Archives sort their stations in bands.
            east, north = (each[np.lexsort([east, north // 0.2])] for each in (east, north))

    def smooth() -> np.ndarray:
        waves = random.normal(0, 5, (12, 2)) @ [east, north] + random.uniform(0, 7, (12, 1))
        return np.cos(waves).sum(axis=0) / np.sqrt(6)

    side = np.exp(random.uniform(np.log(0.05 if kind == "land" else 0.4), np.log(3)))
    latitude = np.degrees(np.arcsin(random.uniform(-0.85, 0.92))) + side * north
    longitude = wrap_longitude(random.uniform(-180, 180) + side * east / np.cos(np.radians(latitude[0])))
    relief = np.exp(random.uniform(np.log(3), np.log(450)))
    hills = relief * (0.9 * smooth() + 0.3 * random.normal(size=count))
    ground = hills - hills.min() + random.exponential(400)
    height = ground
    if kind == "air":
        height = ground.max() + random.uniform(300, 5000) + random.normal(0, 3, count) + 30 * line
    if kind == "sea":
        ground, height = -ground - random.uniform(0, 4000), np.zeros(count)
    anomaly, geoid = modelled(field, longitude, latitude, height)
    unknown = random.uniform(1, 8) * (0.3 if kind == "air" else 1)
    anomaly += unknown * smooth() + random.normal(0, 0.5, count) + random.normal(0, 1)
    # In a small survey all relief is beyond the model, and the stations keep to the valleys.
    rock = {"land": 0.11, "sea": -0.04}.get(kind, 0) / (1 + side)
    anomaly += rock * (hills - random.normal(0.3, 0.3) * relief)
    geoid += random.normal(0, 0.4) + 0.1 * smooth()
    return Truth(kind, longitude, latitude, height, geoid, anomaly, line, ground)


def real_surveys(data: Path, field: ReferenceField) -> list[Truth]:
    """Each as a Truth, but for its geoid."""
    normal = field.ellipsoid.normal_gravity
    africa = pd.read_csv(data / "southern-africa/southern-africa-gravity.csv.xz").to_numpy().T
    parana = pd.read_csv(data / "parana/dados_brutos.csv")[["LONG", "LAT", "h", "g"]].to_numpy().T
    places = [(*each[:3], each[3] - 1e5 * normal(each[1], each[2])) for each in (africa, parana)]
    places.append(np.loadtxt(data / "new-mexico/nmfa")[:, [2, 1, 3, 4]].T)
    return [
        Truth("land", east, north, height, None, value, None, height) for east, north, height, value in places
    ]


def part_of(random: np.random.Generator, survey: Truth, field: ReferenceField) -> Truth:
    """Up to 150 stations around one, in the survey's own order."""
    middle = random.integers(len(survey.height))
    distance = np.hypot(
        survey.longitude - survey.longitude[middle], survey.latitude - survey.latitude[middle]
    )
    near = np.argsort(distance)[: int(np.exp(random.uniform(np.log(30), np.log(2000))))]
    rows = np.sort(random.permutation(near)[:150])
    part = Truth(survey.kind, *(None if each is None else each[rows] for each in survey[1:]))
    return part._replace(geoid=modelled(field, part.longitude, part.latitude, part.height)[1])


def published(random: np.random.Generator, truth: Truth, field: ReferenceField, path: Path) -> None:
    """Write it with decoys, in some order, units and language."""
    kind, longitude, latitude, height, geoid, anomaly, line, ground = truth
    count, normal = len(height), field.ellipsoid.normal_gravity
    terrain = np.abs(random.normal(0, 0.2 + ground.std() / 100, count))
    zone = int(longitude[0] + 180) // 6 + (32601 if latitude[0] > 0 else 32701)
    east, north = pyproj.Transformer.from_crs(4326, zone, always_xy=True).transform(longitude, latitude)
    gravity = {
        "g": anomaly + normal(latitude, height) * 1e5,
        "faa": anomaly,
        "ba": anomaly - 0.11197 * height,
        "cba": anomaly - 0.11197 * height + terrain,
        "disturbance": anomaly + 0.3086 * geoid,
        "fac": 0.3086 * height,
        "bc": 0.11197 * height,
        "tc": terrain,
        "normal": normal(latitude, 0.0) * 1e5,
    }
    lengths = {"H": height, "h": height + geoid, "ground": ground, "geoid": geoid}
    # A fifth of the flights give heights above sea level, and no name says which.
    lengths["flown"] = lengths["h" if random.random() < 0.8 else "H"]
    lengths["depth"] = ground * random.choice([-1, 1])
    labels = {"id": np.arange(count) + random.choice([1, 101, 7001]), "year": np.full(count, 1987)}
    labels["id"] = random.permutation(labels["id"]) if random.random() < 0.3 else labels["id"]
    labels |= {
        "east": east.round(1),
        "north": north.round(1),
        "lon": longitude.round(5),
        "lat": latitude.round(5),
    }
    if line is not None:
        labels |= {"line": 10 * line + 1010, "time": 30_000 + 20 * np.arange(count) + 600 * line}

    values = [["g"], ["g", "faa"], ["faa"]][random.integers(3)]
    keys, decoys = {
        "land": (
            values + [["H"], ["H", "h"], ["h"]][random.choice(3, p=[0.55, 0.35, 0.1])],
            "ba cba disturbance fac bc tc normal geoid id year east",
        ),
        "air": ([*values, "flown", "line"], "time ground disturbance fac normal"),
        "sea": (values, "line time depth normal"),
        "marks": (["H", "h"], "id year east"),
    }[kind]
    keys += [key for key in decoys.split() if random.random() < 0.3]
    groups = [[key] if key != "east" else [key, "north"] for key in keys]
    position = list(random.permutation(["lon", "lat"]))
    groups += [position] if random.random() < 0.7 else [position[:1], position[1:]]
    keys = [str(key) for at in random.permutation(len(groups)) for key in groups[at]]

    has_header, language = random.random() < 0.65, int(random.integers(6))
    unit = random.choice(list(GRAVITY_UNITS), p=[0.7, 0.18, 0.06, 0.06])
    # Without a header, only measured gravity can show that heights are in feet.
    in_feet = random.random() < 0.12 and (has_header or "g" in keys)
    says_unit = random.random() < 0.5
    table = {}
    for key in keys:
        name = str(random.choice(NAMES[key][language].split("|")))
        if key in gravity:
            factor, decimals = GRAVITY_UNITS[unit]
            column, name = (gravity[key] * factor).round(decimals), name + f" ({unit})" * says_unit
        elif key in lengths:
            column = (lengths[key] / (0.3048 if in_feet else 1)).round(2)
            name += f" ({FEET[language]})" * (in_feet and (says_unit or "g" not in keys))
        else:
            column = labels[key]
        table[name + "_2" * (name in table)] = column
    pd.DataFrame(table).to_csv(path, index=False, header=has_header, sep=";" if has_header else " ")


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def verdict(path: Path, truth: Truth, field: ReferenceField) -> str:
    """The draft is right, asks, is wrong but says what else the file may mean (told), or is wrong."""
    logger, heard = logging.getLogger("geoflow"), _Warnings()
    logger.addHandler(heard)
    try:
        keys = yaml.safe_load(draft_catalog([path], path.parent, field))
    finally:
        logger.removeHandler(heard)
    try:
        catalog = load_catalog(keys, folder=path.parent)
    except InputError as error:
        assert "undecided" in str(error) and any("will not run" in each for each in heard.messages)
        return "asks"
    (source,) = catalog.observations
    reader = SourceReader(catalog, source, field, None)
    if _is_right(
        source.quantity, Stations.concatenate(list(reader.pieces())), reader.height_type, truth, field
    ):
        return "right"
    return "told" if any("do not rule out" in each for each in heard.messages) else "wrong"


def _is_right(
    quantity: str, stations: Stations, height_type: str, truth: Truth, field: ReferenceField
) -> bool:
    def near(found: Any, wanted: Any, tolerance: float) -> bool:
        return np.median(np.abs(found - wanted)) < tolerance

    if not near(wrap_longitude(stations.longitude - truth.longitude), 0, 1e-4):
        return False
    if not near(stations.latitude, truth.latitude, 1e-4):
        return False
    if truth.kind == "marks":
        return quantity == "height_anomaly" and near(stations.value, truth.geoid, 0.2)
    height = stations.height - truth.geoid * (height_type == "ellipsoidal")
    anomaly = 1e5 * stations.value
    anomaly += {
        "gravity": -1e5 * field.ellipsoid.normal_gravity(truth.latitude, height),
        "gravity_disturbance": -0.3086 * truth.geoid,
        "gravity_anomaly": 0,
        "bouguer_anomaly": 0.11197 * height,
    }.get(quantity, np.nan)
    # An anomaly that is placed 50 m and a geoid's height off is all but the same.
    return near(anomaly, truth.anomaly, 1.2) and near(height, truth.height, 50 + np.abs(truth.geoid).max())
