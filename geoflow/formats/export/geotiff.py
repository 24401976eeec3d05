"""Cloud-optimised GeoTIFF with an error band. A geoid follows PROJ's profile for geodetic grids."""

import tempfile
from pathlib import Path

import rasterio
import rasterio.shutil
from rasterio.windows import Window

from geoflow.formats.export.product import BLOCK_ROWS, SURFACES, Product, one_line
from geoflow.geodesy.frames import frame_code
from geoflow.geodesy.points import wrap_longitude
from geoflow.geodesy.quantities import VARIABLES

_NO_DATA = -32768.0


def write(product: Product, path: Path) -> None:
    """GDAL makes a cloud-optimised file only as a copy, so a plain one is filled first."""
    with tempfile.TemporaryDirectory() as folder, rasterio.Env(GDAL_PAM_ENABLED=False, GDAL_CACHEMAX=256):
        plain = Path(folder, "plain.tif")
        _write_plain(product, plain)
        rasterio.shutil.copy(
            plain,
            path,
            driver="COG",
            blocksize=256,
            compress="DEFLATE",
            predictor="YES",
            # PROJ reports each overview as an error.
            overviews="NONE" if product.quantity in SURFACES else "AUTO",
            resampling="AVERAGE",
            bigtiff="IF_SAFER",
            geotiff_version="1.1",
        )


def _write_plain(product: Product, path: Path) -> None:
    longitude, latitude, stated = product.longitude, product.latitude, product.dataset.attrs
    quantity = VARIABLES[product.quantity]
    is_surface = quantity.name in SURFACES
    west = float(wrap_longitude(longitude.first)) - longitude.step / 2
    north = latitude.last + latitude.step / 2
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=longitude.count,
        height=latitude.count,
        count=2,
        # Singles hold a geoid to 0.004 mm, but gravity only to 0.03 mGal.
        dtype="float64" if quantity.name == "gravity" else "float32",
        crs=product.frame_wkt,
        transform=rasterio.Affine(longitude.step, 0, west, 0, -latitude.step, north),
        nodata=_NO_DATA,
        interleave="band",
        blockysize=min(BLOCK_ROWS, latitude.count),
    ) as file:
        tags = {name.lower().replace(" ", "_"): text for name, text in product.conventions().items()}
        if is_surface:
            tags["TYPE"] = "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"
            if heights := product.height_system:
                code = frame_code(heights)
                tags |= {"target_crs_epsg_code": str(code)} if code else {"target_crs_wkt": heights.to_wkt()}
        description = one_line(f"{stated['title']}: {quantity.long_name}")
        file.update_tags(
            AREA_OR_POINT="Point", TIFFTAG_IMAGEDESCRIPTION=description, quantity=quantity.name, **tags
        )
        file.descriptions = (
            ("geoid_undulation", "geoid_undulation_accuracy") if is_surface else product.variables
        )
        file.units = ["metre" if is_surface else quantity.unit] * 2
        for band, variable in enumerate(product.variables, start=1):
            for rows in product.blocks(from_north=True):
                window = Window(0, latitude.count - rows.stop, longitude.count, rows.stop - rows.start)
                file.write(product.read(variable, rows, _NO_DATA)[::-1], band, window=window)
