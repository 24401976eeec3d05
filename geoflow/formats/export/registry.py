"""The formats that can be written, and the checks that need no result yet."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path, PurePosixPath

from geoflow.errors import InputError
from geoflow.formats.export.product import SURFACES, Product
from geoflow.geodesy.quantities import HEIGHTS, VARIABLES


@dataclass(frozen=True)
class Format:
    """``module``, in this package, has ``write(product, path)``. It is imported only when it is used."""

    name: str
    module: str
    endings: tuple[str, ...]
    holds: tuple[str, ...] = tuple(VARIABLES)
    several: bool = False

    def write(self, product: Product, path: Path) -> None:
        import_module(f"geoflow.formats.export.{self.module}").write(product, path)


COEFFICIENTS = Format("an ICGEM model", "icgem", (".gfc",), ("disturbing_potential", "height_anomaly"))
FORMATS = (
    Format("GTX", "gtx", (".gtx",), SURFACES),
    Format("GeoTIFF", "geotiff", (".tif", ".tiff")),
    Format("ISG", "isg", (".isg",), SURFACES),
    Format("netCDF", "netcdf", (".nc", ".nc4"), several=True),
    # GRAVSOFT takes every value from 9999 up for unknown, which rules out gravity itself.
    Format("a GRAVSOFT grid", "gravsoft", (".gri",), tuple(name for name in VARIABLES if name != "gravity")),
    Format("CSV", "nodes", (".csv",), several=True),
    COEFFICIENTS,
)


def find_format(name: str) -> Format:
    """The format that a file's ending stands for."""
    ending = PurePosixPath(name).suffix.lower()
    for candidate in FORMATS:
        if ending in candidate.endings:
            return candidate
    known = ", ".join(candidate.endings[0] for candidate in FORMATS)
    raise InputError(f"The file's ending gives the format, and {ending!r} is unknown. Use one of {known}.")


def choose_quantities(
    chosen: Format, available: Sequence[str], quantity: str | None, max_degree: int | None
) -> tuple[str, ...]:
    """What goes into a file. Geoid and quasigeoid look alike, so between them nothing is guessed."""
    if max_degree is not None and chosen is not COEFFICIENTS:
        raise InputError(f"A maximum degree applies only to .gfc, not to {chosen.name}. Leave it out.")
    if quantity is not None and quantity not in available:
        raise InputError(f"The result has no {quantity!r}. Choose from {', '.join(available)}.")
    wanted = list(available) if quantity is None else [quantity]
    fitting = [name for name in wanted if name in chosen.holds]
    if not fitting:
        advice = f" Export {' or '.join(chosen.holds[:2])}, or write" if len(chosen.holds) < 5 else " Write"
        raise InputError(
            f"{', '.join(wanted)} cannot be written as {chosen.name}.{advice} .nc or .tif instead."
        )
    if chosen.several:
        return tuple(fitting)
    if chosen is COEFFICIENTS:
        return (min(fitting, key=chosen.holds.index),)  # Both describe the same potential.
    candidates = [name for name in fitting if name in HEIGHTS] or fitting
    if len(candidates) > 1:
        raise InputError(
            f"Only one quantity fits in {chosen.name}. Choose from {', '.join(fitting)} "
            "with --quantity, or with `quantity` in a catalog."
        )
    return (candidates[0],)
