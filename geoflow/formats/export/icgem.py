"""A global grid as spherical harmonic coefficients, in ICGEM's .gfc format."""

import re
from pathlib import Path

from geoflow.errors import InputError
from geoflow.formats.export.product import Product
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.bilinear import goes_round
from geoflow.geodesy.conventions import crust_shift
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.reference.analysis import analyse, highest_degree
from geoflow.reference.model import HarmonicModel


def choose_degree(
    longitude: Floats, latitude: Floats, max_degree: int | None, *, block_means: bool, has_datum: bool
) -> int:
    """The degree to write, if such a grid can be turned into coefficients at all."""
    if not (goes_round(longitude) and latitude[0] < -90 + 1e-9 and latitude[-1] > 90 - 1e-9):
        raise InputError(
            "Coefficients need the whole Earth. Compute `region: global`, or choose another format."
        )
    if block_means:
        raise InputError("Coefficients need values at the nodes. Compute the grid without `block_means`.")
    if has_datum:
        raise InputError(
            "Heights fitted to a `vertical_datum` have no coefficients. Export disturbing_potential."
        )
    highest = highest_degree(len(latitude), len(longitude))
    if max_degree is not None and max_degree > highest:
        raise InputError(
            f"This grid resolves degree {highest}, not {max_degree}. Lower the degree or the spacing."
        )
    return max_degree or highest


def write(product: Product, path: Path) -> None:
    """The whole gravitational potential, normal field included, without errors."""
    model = _analyse(product)
    # Readers look for their keys anywhere in a line, and the ones that could mislead them hold underscores.
    comments = [f"{name}: {text}".replace("_", " ") for name, text in product.conventions().items()]
    keys = {
        "modelname": re.sub(r"[^A-Za-z0-9.]+", "-", model.name).strip("-") or "geoflow",
        "product_type": "gravity_field",
        "earth_gravity_constant": f"{model.gm:.15e}",
        "radius": f"{model.radius:.15e}",
        "max_degree": model.max_degree,
        "errors": "no",
        "norm": "fully_normalized",
        "tide_system": model.tide_system,
    }
    header = [
        f"Analysed from a grid of the {QUANTITIES[product.quantity].long_name}, with these conventions.",
        *comments,
        "",
        "begin_of_head ".ljust(64, "="),
        *(f"{key:<24}{value}" for key, value in keys.items()),
        "",
        f"key{'L':>6}{'M':>6}{'C':>24}{'S':>24}",
        "end_of_head ".ljust(64, "="),
    ]
    with path.open("w", encoding="ascii", errors="replace", newline="") as file:
        file.write("\n".join(header) + "\n")
        for degree in range(model.max_degree + 1):
            pairs = zip(
                model.cosine[degree, : degree + 1].tolist(), model.sine[degree].tolist(), strict=False
            )
            file.writelines(
                f"gfc{degree:6d}{order:6d}{cosine:24.15e}{sine:24.15e}\n"
                for order, (cosine, sine) in enumerate(pairs)
            )


def _analyse(product: Product) -> HarmonicModel:
    dataset, stated, quantity = product.dataset, product.dataset.attrs, QUANTITIES[product.quantity]
    degree = choose_degree(
        dataset["longitude"].values,
        dataset["latitude"].values,
        product.max_degree,
        block_means=product.block_means,
        has_datum=bool(product.vertical_datum),
    )
    longitude, latitude = product.longitude, product.latitude
    values = dataset[quantity.name].values * quantity.unit_in_si
    if quantity.name == "height_anomaly":
        values += crust_shift(dataset["latitude"].values, stated.get("crust"), stated["tide_system"])[:, None]
    return analyse(
        RegularGrid(longitude.first, latitude.first, longitude.step, latitude.step, values),
        quantity,
        degree,
        height=dataset["height"].values if stated["height"] == "terrain" else float(stated["height"]),
        height_type=stated["height_type"],
        ellipsoid=stated["ellipsoid"],
        w0=float(stated["w0"]),
        tide_system=stated["tide_system"],
        name=str(stated["title"]),
    )
