"""The map and the progress bar that a run leaves in Prefect."""

import base64
import io
import uuid
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from support.processes import HOST, free_port
from support.products import GLOBE, publish

from geoflow.pipeline.work.executor import ThreadExecutor
from geoflow.store.store import Store
from geoflow.workflow import result_map
from geoflow.workflow.progress import Progress
from geoflow.workflow.progress_bar import progress_bar
from geoflow.workflow.thumbnail import draw_thumbnail


def content(address):
    return base64.b64decode(address.partition(",")[2])


def shown(svg):
    """The map's brightness, with north first, and the words around it."""
    root = ElementTree.fromstring(svg)
    picture = Image.open(io.BytesIO(content(root.find("{*}image").get("href"))))
    return np.asarray(picture.convert("L"), float), [text.text for text in root.findall("{*}text")]


def test_a_global_map_is_small_and_the_right_way_round_whoever_reads_it(tmp_path, monkeypatch):
    version = publish(tmp_path, GLOBE, values=lambda longitude, latitude: longitude + 3 * latitude)
    address = result_map.map_address(Store(tmp_path), version, "height_anomaly", pytest.fail)
    brightness, words = shown(content(address))
    assert brightness.shape == (181, 360) and len(address) < 10_000
    assert (np.diff(brightness, axis=0) <= 0).all() and (np.diff(brightness, axis=1) >= 0).all()
    assert len(np.unique(brightness)) == 32
    assert words[:5] == ["height anomaly (m)", "90°N", "90°S", "180°W", "179.5°E"]

    monkeypatch.setattr(result_map, "MOST_READ_HERE", 1000)
    helpers = [ThreadExecutor(2)]
    assert result_map.map_address(Store(tmp_path), version, "height_anomaly", helpers.pop) == address
    assert not helpers


def test_the_roughest_map_is_under_200_kb():
    axis = np.linspace(0, 10, result_map.MOST_NODES)
    noise = np.random.default_rng(0).uniform(size=(len(axis), len(axis)))
    assert len(base64.b64encode(draw_thumbnail(noise, axis, axis, "noise").encode())) < 200_000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [[[1.0]], [[np.nan, np.nan]], [[2.0, 2.0], [2.0, np.nan]]])
def test_a_flat_or_empty_grid_is_drawn_and_text_stays_text(values):
    title, values = "</text><script>&", np.array(values)
    latitude, longitude = (np.arange(float(size)) for size in values.shape)
    brightness, words = shown(draw_thumbnail(values, longitude, latitude, title))
    assert brightness.shape == values.shape and words[0] == title
    assert ((brightness > 190) == np.isnan(values)[::-1]).all()


def test_the_bar_follows_the_cost_and_never_goes_back_nor_minds_a_dead_server():
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with (
        temporary_settings({PREFECT_API_URL: f"http://{HOST}:{free_port()}/api"}),
        progress_bar(uuid.uuid4()) as bar,
    ):
        bar.begin("solve")
        start = bar.shown[0]
        Progress("solve", [1, 2]).advance(1)
        assert bar.shown == (start + 20, "solve: 1/2")
        for stage in ("plan", "a new stage"):
            bar.begin(stage)
            assert bar.shown == (start + 20, stage)
    assert bar.shown == (100, "Finished")
