"""The report, as a real browser shows it."""

import json
import os
import shutil

import numpy as np
import pytest
import yaml
from selenium import webdriver
from selenium.webdriver.common.by import By
from support import closed_loop
from support.processes import ROOT
from support.products import FRANCE, command, field, made_up_diagnostics, publish

from geoflow.catalog.loading import load_catalog
from geoflow.inputs.simulation import scatter, true_values
from geoflow.pipeline.recompute import recompute
from geoflow.pipeline.work.executor import ThreadExecutor

FLAGS = """headless disable-gpu disable-quic no-first-run disable-background-networking
    disable-component-update disable-sync"""
SECTIONS = """summary maps coverage residuals covariance cross-validation controls parameters blunders
    change provenance"""
MARKUP = '"><script>alert(1)</script><img src=x>{{ 7*7 }}$^$</title></pre>'


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium, driver = (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    )
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in [
        *FLAGS.split(),
        "window-size=1200,900",
        f"user-data-dir={tmp_path_factory.mktemp('profile')}",
    ]:
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SE_OFFLINE", "true")
        patch.setenv("SE_AVOID_STATS", "true")
        with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
            yield opened


def visit(browser, path):
    """Open a page, check what must hold for any report, and return the text of each section."""
    browser.get(path.as_uri())
    images = browser.execute_script(
        "return [...document.images].map(i => [i.naturalWidth, i.alt, i.src.slice(0, 5)])"
    )
    assert images and all(width > 500 and alt and source == "data:" for width, alt, source in images)
    assert browser.execute_script("return document.documentElement.scrollWidth <= window.innerWidth")
    assert not browser.find_elements(
        By.CSS_SELECTOR, "script, iframe, a:not([href^='#']), link:not([href^='data:'])"
    )
    # The page's policy forbids the network, so any attempt to use it would be logged.
    assert browser.get_log("browser") == []
    sections = browser.find_elements(By.TAG_NAME, "section")
    assert [section.get_attribute("id") for section in sections] == SECTIONS.split()
    return {section.get_attribute("id"): section.text for section in sections}


def pictures(browser, section):
    return len(browser.find_elements(By.CSS_SELECTOR, f"#{section} img"))


def test_every_section_is_filled_and_names_stay_text(browser, tmp_path, capsys):
    old = publish(tmp_path)
    diagnostics = made_up_diagnostics(name=MARKUP)
    diagnostics["cross_validation"][0]["within"] = [0.4, 0.7, 0.8]
    marks = diagnostics["controls"][0]["points"]
    marks["sigma"] = np.full(len(marks["difference"]), 0.001)
    inputs = json.dumps([{"name": MARKUP, "path": MARKUP, "sha256": "cd" * 32}])
    publish(
        tmp_path,
        FRANCE,
        values=lambda *nodes: field(*nodes) + 0.125,
        diagnostics=diagnostics,
        title=MARKUP,
        inputs=inputs,
        catalog=json.dumps({"name": MARKUP}),
    )
    assert command("report", tmp_path) == 0
    assert capsys.readouterr().out == f"{tmp_path / 'report.html'}\n"
    text = visit(browser, tmp_path / "report.html")

    assert browser.title.startswith(MARKUP)
    assert all(MARKUP in text[name] for name in set(text) - {"maps", "covariance"})
    assert [pictures(browser, name) for name in text] == [0, 1, 1, 1, 1, 1, 1, 0, 0, 1, 0]
    assert all(
        words in text["summary"] for words in ("181 × 121", "1.52 mGal", "3.12 cm", "too small: only 70 %")
    )
    assert "mean 11.0 cm" in text["summary"] and "offset" not in text["summary"]
    assert "errors are larger than stated" in text["summary"]
    assert "7 (no value)" in text["coverage"]
    assert "bias 2.75 0.100 mGal" in text["parameters"]
    assert text["blunders"].index(" 1202 ") < text["blunders"].index(" 1200 ")
    assert old in text["change"] and "height_anomaly 21,901 0.125 0.125 0.125 m" in text["change"]
    assert "cd" * 32 in text["provenance"] and "zero tide" in text["provenance"]
    browser.find_element(By.LINK_TEXT, "Blunders").click()
    assert (
        abs(browser.execute_script("return document.getElementById('blunders').getBoundingClientRect().top"))
        < 5
    )


def test_a_real_run_with_a_blunder_and_offset_controls(browser, tmp_path):
    random = np.random.default_rng(0)
    stations, marks = (scatter(random, count, (180, -20), 1.0, 100) for count in (400, 20))
    gravity = closed_loop.source("gravity_anomaly", stations, 1.0, random, parameters=["bias"])
    gravity["path"]["value"][7] += 60
    levelling = closed_loop.source("height_anomaly", marks, 0.01, random)
    levelling["path"]["value"] += 2
    grid = {"region": [179, 181, -21, -19], "spacing": 0.1}
    keys = {
        "controls": [levelling],
        "grid": grid,
        "output": str(tmp_path),
        "exports": [str(tmp_path / "a.gtx")],
    }
    run = recompute(load_catalog(closed_loop.catalog([gravity], **keys)), ThreadExecutor())
    assert command("report", tmp_path) == 0
    text = visit(browser, tmp_path / "report.html")

    assert [pictures(browser, name) for name in text] == [0, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0]
    assert f"{run.diagnostics['cross_validation'][0]['rms']:.2f} mGal" in text["summary"]
    assert "height_anomaly are offset" in text["summary"]
    assert "gravity_anomaly bias" in text["parameters"]
    assert f"{stations.latitude[7]:.5f}" in text["blunders"]
    assert (tmp_path / "a.gtx").stat().st_size == 40 + 4 * 21 * 21


@pytest.mark.slow
def test_a_part_of_auvergne(browser, tmp_path, data, monkeypatch):
    monkeypatch.setenv("GEOFLOW_DATA", str(data))
    keys = yaml.safe_load((ROOT / "catalogs/auvergne.yaml").read_text())
    keys["grid"]["region"], keys["output"] = [2.5, 3.3, 45.4, 46], str(tmp_path)
    marks = np.loadtxt(data / "auvergne/gnss.dat")
    np.savetxt(tmp_path / "marks", marks[(np.abs(marks[:, :2] - [45.7, 2.9]) < [0.3, 0.4]).all(axis=1)])
    keys["controls"][0] |= {"path": str(tmp_path / "marks"), "sha256": None}
    run = recompute(load_catalog(keys), ThreadExecutor())
    assert command("report", tmp_path) == 0
    text = visit(browser, tmp_path / "report.html")
    assert [pictures(browser, name) for name in text] == [0, 2, 1, 1, 1, 1, 1, 0, 0, 0, 0]
    assert "After the terrain" in text["residuals"] and "on the terrain" in text["provenance"]
    spread = run.diagnostics["controls"][0]["fits"]["none"]["standard_deviation"]
    assert f"{100 * spread:.3g}" in text["summary"] and "levelling are offset" in text["summary"]


def test_a_whole_globe_like_the_demos(browser, tmp_path):
    random = np.random.default_rng(0)
    stations = scatter(random, 1500, (0, 90), 180)
    columns = {name: getattr(stations, name) for name in ("longitude", "latitude", "height")}
    columns["value"] = true_values("gravity_anomaly", stations, 25) + random.normal(0, 1, 1500)
    keys = {
        "name": "globe",
        "reference": {"model": "egm2008", "max_degree": 10},
        "observations": [{"path": columns, "quantity": "gravity_anomaly", "sigma": 1}],
        "quantities": ["height_anomaly", "gravity_anomaly"],
        "grid": {"region": "global", "spacing": 5},
        "output": str(tmp_path),
    }
    recompute(load_catalog(keys), ThreadExecutor())
    assert command("report", tmp_path) == 0
    text = visit(browser, tmp_path / "report.html")
    assert [pictures(browser, name) for name in text] == [0, 2, 1, 1, 1, 1, 0, 0, 0, 0, 0]
    assert "72 × 37" in text["summary"] and "1,500" in text["summary"] and "height 0" in text["summary"]


def test_an_earlier_version_of_the_model_alone(browser, tmp_path):
    old = publish(tmp_path, (-180, 175, -90, 90, 5), height_note="Inside the mountains.")
    publish(tmp_path)
    assert command("report", tmp_path, "--version", old) == 0
    text = visit(browser, tmp_path / f"report-{old}.html")
    assert "reference model alone" in text["summary"] and "Inside the mountains." in text["summary"]
    assert "not the latest" in browser.find_element(By.TAG_NAME, "header").text
    assert "no earlier version" in text["change"]
    assert "height_anomaly_sigma" in text["maps"] and " 0.0500 m" in text["maps"]


def test_the_page_of_a_large_run_stays_small(browser, tmp_path):
    globe = (-180, 180 - 1 / 6, -90, 90, 1 / 6)
    publish(tmp_path)
    publish(tmp_path, globe, diagnostics=made_up_diagnostics(globe, stations=5000, tiles=60, rows=5000))
    assert command("report", tmp_path, "--output", path := tmp_path / "pages" / "globe.html") == 0
    text = visit(browser, path)
    assert path.stat().st_size < 2_000_000
    assert "3,600" in text["coverage"] and "4,950 more warnings" in text["summary"]
    assert "4800 more rows" in text["blunders"]
    assert "different nodes" in text["change"]
