"""What a column's name suggests, in the main European languages.

These are hints, for `geoflow init` and for warnings. The names that a run relies on are in headings.py.
"""

import re
import unicodedata
from dataclasses import dataclass

from geoflow.formats.base.headings import read_heading
from geoflow.geodesy.quantities import QUANTITIES

_PLAIN_LETTERS = str.maketrans({"ł": "l", "ø": "o", "æ": "ae", "đ": "d", "ı": "i"})
_ELLIPSOID = r"el+i(p|ss)\w*|ell?|hell?|hae|geometri\w*|эллипс\w*"
_SEA_LEVEL = (
    r"ort[h]?o\w*|sea|a?msl|m?asl|m?snm|[ms]?slm|nhn|nn|ngf|ahd|navd\w*|ngvd\w*|nap|npm|moh|mum|mer|mar|mare"
    r"|normal\w*|nivel\w*|level+(ed|ing)|hn|ho|hort\w*"
)
_HEIGHT = (
    r"\w*height|hgt|ht|h[neo]?|h(el+|ort|gps|msl)\w*|\w*elev\w*|\w*alt|alti?tud\w*|altura|\w*hoe?he|[ck]ot[ae]"
    r"|hauteur|altezza|quota|\w*hoogte|\w*wysokosc|vyska|\w*hoi?[jy]?de?|korkeus|magassag|высота|hae|z|rl|m?asl"
    r"|m?snm|ahd"
)
_GRAVITY = (
    r"g|\w*gravi\w*|\w*grav|grv\w*|g(obs|abs|med|mes|beob)\w*|obsg|obs\w*|abs\w*|\w*schwere\w*|pesanteur"
    r"|graved\w*|zwaartekracht|\w*tyngde?\w*|przyspieszenie|tihe|painovoima|тяжести"
)
_FREE_AIR = (
    r"free\w*|fa[ay]?\d*|\w*freiluft\w*|libre|livre|libera|aal|wolnopow\w*|friluft\w*|vrijelucht\w*|faye"
    r"|свободном|фая"
)
_BOUGUER = r"\w*boug\w*|[cs]?ba\d*|ab|буге"
# The first that matches a whole word counts. So "Bouguer correction" is no anomaly, and "geoid height" no height.
_KINDS = {
    kind: re.compile(rf"\b(?:{words})\b")
    for kind, words in {
        "sigma": r"sig|sigma\w*|std\w*|sd|err|erro\w*|erreur|\w*fehler|uncert\w*|incert\w*|accura\w*|acc"
        r"|precis\w*|genauigkeit|ecart|desvi\w*|blad|rms|ошибка",
        "other": r"corr(ection|eccion|ecao|ezione|ectie|n)?s?|\w*kor+e[kc]\w*|\w*redu[kc](tion|ao|cao|cion)"
        r"|poprawka|поправка|fac|bc|tc|cal|eotvos|drift|tide|dens\w*|dichte|te?h?eor\w*|gamma|g0|gn|gnorm\w*"
        r"|normalschwere|normal (gravity|g)|(gravity|g|pesanteur|graved\w*|gravi\w*) normale?|iso\w*|resid\w*"
        r"|radar\w*|radalt|ralt|agl|clearance|instrument|mag|magn\w*|tmi|zone|year|annee|jahr|an+o",
        "bouguer_anomaly": _BOUGUER,
        "gravity_anomaly": _FREE_AIR,
        "gravity_disturbance": r"disturb\w*|dist|\w*sto?e?rung|perturb\w*",
        "height_anomaly": r"zeta|ζ|\w*geoid\w*(?<!above geoid)(?<!over geoid)|[uo]ndul\w*|ssh|height anom\w*"
        r"|hoe?henanomalie|anomalie d altitude|anomalia de altura",
        "anomaly": r"\w*anom\w*|dg|δg|аномалия",
        "deflection_north": "xi|ξ",
        "deflection_east": "eta|η",
        "longitude": r"d?lon|long|lng|longitud\w*|lae?nge\w*|lengte\w*|dlugosc|delka|lengde\w*|долгота|lambda|λ",
        "latitude": r"d?lat|latitud\w*|breite\w*|breedte\w*|szerokosc|sirka|bredde\w*|широта|phi|φ",
        "easting": r"easting|east|este|leste|rechts\w*|ostwert|x|e|utm[ex]|[ex]utm|xcoord\w*",
        "northing": r"northing|north|norte|nord|hoch(wert)?|nordwert|y|n|utm[ny]|[ny]utm|ycoord\w*",
        "depth": r"depth|\w*tiefe|profond\w*|profund\w*|diepte|bathy\w*|batim\w*|glebokosc|djup|глубина",
        "height": f"{_HEIGHT}|topo\\w*|terrain|ground|dem|dtm|srtm",
        "gravity": _GRAVITY,
        "line": r"line\w*|ligne|linie|linha|lijn|linia|track|profil\w*|perfil|flight|cruise|линия|профиль",
        "time": r"time\w*|\w*zeit|heure|temps|tiempo|tempo|hora|ora|tijd|czas|tid|utc|epoch|время",
        "id": r"id|\w*station\w*|sta|stn|est|estac\w*|stazione|site|point|punkt\w*|p[ou]nto|name|nom\w*|nr|no"
        r"|num\w*|index|fid\w*|code|date|datum|fecha|data",
    }.items()
}
_UNITS = {
    unit: re.compile(rf"\b(?:{words})\b")
    for unit, words in {
        "ft": "ft|feet|foot|pieds?|pies|pes|piedi|fuss",
        "mGal": "mgals?|milligals?|мгал",
    }.items()
}


@dataclass(frozen=True)
class Meaning:
    """``kind`` is a key of the table above, a quantity, or None.

    Of a height, ``height_type`` is what the name says, and ``is_of_gnss`` suggests an ellipsoidal one. ``place`` is
    "aircraft" or "ground".
    """

    kind: str | None = None
    unit: str | None = None
    height_type: str | None = None
    is_of_gnss: bool = False
    place: str | None = None


def meaning_of(name: str, about: str = "") -> Meaning:
    """By a column's longer description where that says more than its name."""
    words = [_plain(each) for each in (about, name)]
    both = " ".join(words)
    kinds = [_kind(text) for text in words]
    kind = next((each for each in kinds if each not in (None, "id")), kinds[1] or kinds[0])
    unit = read_heading(about).unit or read_heading(name).unit
    unit = next((each for each, pattern in _UNITS.items() if pattern.fullmatch(_plain(unit or ""))), unit)
    unit = unit or next((each for each, pattern in _UNITS.items() if pattern.search(both)), None)
    if kind != "height":
        return Meaning(kind, unit)

    def says(pattern: str) -> bool:
        return re.search(rf"\b(?:{pattern})", both) is not None

    height_type = read_heading(name).height_type or read_heading(about).height_type
    if says(rf"(?:{_ELLIPSOID})\b"):
        height_type = "ellipsoidal"
    elif says(rf"(?:{_SEA_LEVEL}|meeres\w*|nadmorska)\b"):
        height_type = height_type or "orthometric"
    in_the_air = says(r"flight|fl[ui]e?g|aircraft|plane|sensor|vol\b|vuelo|voo|volo|baro|\w*alt\b")
    on_the_ground = says(r"ground|gnd|terr|topo|dem\b|dtm|srtm|gelae?nde|sol\b|suelo|\w*elev")
    place = "aircraft" if in_the_air else "ground" if on_the_ground else None
    return Meaning(kind, unit, height_type, says(r"h?gps|gnss"), place)


def _kind(text: str) -> str | None:
    if (own := re.sub(r" (mgal|m|arcsec|eotvos)$", "", text).replace(" ", "_")) in QUANTITIES:
        return own
    found = [kind for kind, pattern in _KINDS.items() if pattern.search(text)]
    if len(found) > 1 and not re.search(r"ing\b|wert", text):  # A single letter may be part of any name.
        found = [kind for kind in found if kind not in ("easting", "northing")] or found
    if found[:1] == ["bouguer_anomaly"] and re.search(r"\b(cba|compl|vollst)", text):
        return "complete_bouguer_anomaly"
    return found[0] if found else None


def _plain(name: str) -> str:
    """Lower-case words without accents."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:200].replace("mGal", "mgal"))
    letters = unicodedata.normalize("NFKD", spaced.casefold().translate(_PLAIN_LETTERS))
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[\u0300-\u036f]", "", letters)))
