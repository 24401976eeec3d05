"""The form of the diagnostics. They are plain JSON in users' units, and each version keeps its own."""

from typing import Any, NotRequired, TypedDict


class Moments(TypedDict):
    mean: float
    standard_deviation: float
    rms: float


class Shares(TypedDict):
    """``within`` has the shares within 1, 2 and 3 sigma."""

    count: int
    within: list[float]


class CrossValidation(Moments, Shares):
    """Of observations less their predictions. ``kind`` is leave_one_out, blocked or held_out."""

    source: str
    unit: str
    kind: str
    block_degrees: NotRequired[float]


class SourceNoise(TypedDict):
    name: str
    unit: str
    stated_sigma: float | None
    estimated_sigma: float | None


class Reduction(Moments):
    """What is left of a source after one step."""

    step: str


class SourceQuality(SourceNoise):
    """``sample`` has positions, and the values after each step, for some of the stations in the solved tiles.

    ``places`` has the positions of all stations, thinned where they crowd.
    """

    quantity: str
    rows: int
    skipped: dict[str, int]
    reductions: list[Reduction]
    sample: dict[str, list[float]]
    places: dict[str, list[float]]


class ControlFit(Moments):
    maximum: float


class PairClass(TypedDict):
    """Pairs of controls at about one distance: the rms of their relative differences in metres, and as ``ppm``.

    ``predicted`` is the same by the error covariance, if the method has one, and the controls' noise.
    """

    from_km: float
    to_km: float
    pairs: int
    rms: float
    ppm: float
    predicted: float | None


class ControlQuality(Shares):
    """``fits`` describes the differences as they are, under "none", and after each fit.

    ``reference_alone`` has the same for the reference and the terrain without any observation, and
    ``exported`` for the grid as it is interpolated. The shares within sigma are of what the fit ``scored`` leaves.
    """

    name: str
    quantity: str
    unit: str
    fits: dict[str, ControlFit]
    reference_alone: dict[str, ControlFit]
    exported: dict[str, ControlFit]
    scored: str
    by_distance: list[PairClass]
    points: dict[str, list[float]]


class DatumQuality(TypedDict):
    """A vertical datum's distortion: the shape of its covariance, and its sigma and length in metres.

    ``field_error_scale`` is the factor on the gravimetric sigmas that the marks call for. A source that is
    ``in_field`` has shaped the gravimetric result too.
    """

    source: str
    in_field: bool
    marks: int
    shape: str
    sigma: float
    length: float
    field_error_scale: float


class Crossovers(TypedDict):
    """The rms difference where a source's lines cross, ``before`` its parameters are subtracted and ``after``."""

    source: str
    unit: str
    count: int
    before: float
    after: float | None


class Blunder(TypedDict):
    source: str
    file: str
    line: int
    longitude: float
    latitude: float
    residual: float
    sigma: float
    unit: str
    removed: bool
    downweighted: bool


class CovarianceCheck(TypedDict):
    """The empirical and the fitted covariance in a tile, by class of distance."""

    tile: NotRequired[str]
    source: str
    unit: str
    pairs: list[int]
    distance_km: list[float]
    empirical: list[float]
    fitted: list[float]


class TileWork(TypedDict):
    """``settings`` are those that the method chose."""

    stations: int
    rows: int
    settings: dict[str, Any]
    seconds: float


class TileFacts(TileWork):
    """What a tile's record says of it. ``tallies`` has the fields of a ``Tally`` for each source's name."""

    tallies: dict[str, tuple[Any, ...]]
    covariance: CovarianceCheck | None


class TileQuality(TileWork):
    id: str
    outline: list[list[float]]
    reused: bool


class Findings(TypedDict):
    """What a run and a validation both report. Each parameter is its description, its value and its sigma."""

    cross_validation: list[CrossValidation]
    controls: list[ControlQuality]
    parameters: list[dict[str, Any]]
    datum: DatumQuality | None
    crossovers: list[Crossovers]
    blunders: list[Blunder]
    warnings: list[str]


class Validation(Findings):
    sources: list[SourceNoise]


class Diagnostics(Findings):
    sources: list[SourceQuality]
    tiles: list[TileQuality]
    covariances: list[CovarianceCheck]
