"""The frame and the height system, from a catalog to each program that reads an export."""

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from rasterio.vrt import WarpedVRT
from support.closed_loop import solve_grid
from support.products import command, publish

import geoflow
from geoflow.formats.reading import read_model

BASE = {"name": "frames", "reference": {"model": "egm96", "max_degree": 30}, "quantities": "height_anomaly"}
# The British, German, Swiss and Dutch grids, and a place in each.
GRIDS = {27700: (-1.5, 53.0), 31467: (9.2, 50.0), 2056: (8.2, 46.8), 28992: (5.4, 52.1)}


@pytest.mark.parametrize("crs", ["EPSG:4258", "EPSG:4937", None])
@pytest.mark.parametrize("national", GRIDS)
def test_gdal_puts_the_grid_where_proj_does(tmp_path, national, crs):
    east, north = GRIDS[national]
    region = east - 0.1, east + 0.1, north - 0.1, north + 0.1, 0.01
    # A slope of a metre for each metre or so, to the east and to the north.
    for name, values in {
        "east": lambda x, _: 7e4 * (x - east),
        "north": lambda _, y: 1.1e5 * (y - north),
    }.items():
        publish(tmp_path / name, region, values=values, crs=crs)
        assert command("export", tmp_path / name, path := tmp_path / f"{name}.tif") == 0
        x, y = pyproj.Transformer.from_crs(4258, national, always_xy=True).transform(east, north)
        cell = {"transform": rasterio.Affine(1, 0, x - 1.5, 0, -1, y + 1.5), "width": 3, "height": 3}
        with (
            rasterio.open(path) as file,
            WarpedVRT(file, crs=f"EPSG:{national}", resampling=1, **cell) as warped,
        ):
            assert abs(warped.read(1)[1, 1]) < (0.1 if crs else 3.0)


def test_the_frames_reach_the_store_and_the_exports(tmp_path):
    keys = {
        "crs": 9782,
        "vertical_crs": "NGF-IGN69 height",
        "grid": {"region": [1, 4, 45, 47], "spacing": 0.5},
    }
    exports = [tmp_path / f"geoid.{ending}" for ending in ("tif", "nc", "isg")]
    grid = solve_grid(BASE | keys | {"output": tmp_path / "out", "exports": exports})[1]
    for dataset in (grid, xr.load_dataset(exports[1])):
        assert (dataset.attrs["crs"], dataset.attrs["vertical_crs"]) == ("EPSG:9782", "EPSG:5720")
        assert pyproj.CRS.from_cf(dataset["crs"].attrs).to_epsg() == 9782
        assert "IGN69" in dataset["crs"].attrs["geopotential_datum_name"]
    with rasterio.open(exports[0]) as file:
        assert (file.crs.to_epsg(), file.tags()["target_crs_epsg_code"]) == (9782, "5720")
    for line in ("ref frame      : RGF93 v2b", "height datum   : NGF-IGN69 height", "EPSG code      : 9782"):
        assert line in exports[2].read_text()

    levelled = pyproj.CRS(f"+proj=longlat +ellps=GRS80 +geoidgrids={exports[0]} +vunits=m")
    found = pyproj.Transformer.from_crs(9781, levelled, always_xy=True).transform(2.5, 46, 500, errcheck=True)
    assert found[2] == pytest.approx(
        500 - float(grid.height_anomaly.sel(longitude=2.5, latitude=46)), abs=1e-5
    )


def test_coefficients_are_of_the_potential_whatever_the_crust(tmp_path):
    keys = {
        "conventions": {"crust": "mean_tide"},
        "grid": {"region": "global", "spacing": 5},
        "crs": "EPSG:7789",
    }
    solve_grid(
        BASE
        | keys
        | {"output": tmp_path / "out", "exports": [{"path": tmp_path / "a.gfc", "max_degree": 30}]}
    )
    found, model = read_model(tmp_path / "a.gfc"), read_model("egm96", max_degree=30)
    expected = model.cosine[2, 0] * model.gm / found.gm * (model.radius / found.radius) ** 2
    np.testing.assert_allclose(found.cosine[2, 0], expected, rtol=0, atol=1e-11)
    assert "frame: ITRF2014" in (tmp_path / "a.gfc").read_text()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"crs": "EPSG:25832"}, "not of longitudes and latitudes.*ETRS89 .EPSG:4258"),
        ({"crs": "EPSG:4277"}, "OSGB36 is not in degrees from Greenwich on GRS80"),
        ({"crs": "EPSG:4258+5720"}, "Give that part as `vertical_crs`"),
        ({"crs": "EPSG:0"}, "unknown to PROJ"),
        ({"crs": ["a"]}, "unknown to PROJ"),
        ({"crs": "+proj=longlat +ellps=GRS80 +nadgrids=a.tif"}, "cannot name files"),
        ({"vertical_crs": 4258}, "not a height system"),
        ({"vertical_crs": 6360}, "not of heights in metres"),
        (
            {"exports": {"path": "a.tif", "quantity": "datum_correction"}},
            "needs a source with `vertical_datum`",
        ),
    ],
)
def test_a_frame_that_the_grid_cannot_be_in_is_refused(keys, message):
    with pytest.raises(geoflow.InputError, match=message):
        geoflow.load_catalog(BASE | keys)
