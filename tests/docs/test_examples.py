"""Every example and link of the README, the docs and the docstrings. support/examples.py says what is run, and how."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pytest
from support import examples
from support.processes import PATIENCE, ROOT

import geoflow

PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def prose_of(page):
    return re.sub(r"(?s)```.*?```", "", text_of(page))


@pytest.fixture(scope="module")
def in_a_survey(tmp_path_factory):
    """All examples share one process, so that imports, kernels and the Prefect server are paid for once."""
    folder = tmp_path_factory.mktemp("examples")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        process.submit(examples.prepare, folder).result(PATIENCE)

        def run(runner, *arguments):
            own = tmp_path_factory.mktemp("page") / "work"
            failure = process.submit(runner, *arguments, folder / "start", own).result(PATIENCE)
            assert not failure, failure

        yield run
        process.submit(examples.finish).result(PATIENCE)


@pytest.fixture
def run_page(in_a_survey):
    return partial(in_a_survey, examples.run_page)


@pytest.mark.parametrize("name", [name for name in geoflow.__all__ if not name.endswith(("Error", "__"))])
def test_docstrings(in_a_survey, name):
    in_a_survey(examples.run_docstring, name)


@pytest.mark.parametrize("page", PAGES)
def test_examples(run_page, page):
    text = text_of(page)
    assert 2 * len(examples.find_examples(text)) == len(re.findall(r"(?m)^[ >]*(```|~~~)", text))
    run_page(page, text)


@pytest.mark.parametrize(
    ("language", "example"),
    [
        ("python", "import geoflow\ngeoflow.open('out/survey').geoid"),
        ("yaml", "grid: {region: global, spacng: 1}"),
        ("sh", "geoflow versions out/survey && geoflow query out/survey --at absent.csv"),
        ("sh", "geoflow run catalogs/global.yaml --wokers 2"),
        ("sh", "geoflow run catalogs/mars.yaml"),
        ("sh", "sbatch deploy/absent.sbatch"),
        ("sh", "cat absent.csv | sort"),
        ("bash", "geoflow --help"),
    ],
)
def test_a_wrong_example_fails(run_page, language, example):
    with pytest.raises(AssertionError, match="wrong.md, line 3"):
        run_page("wrong.md", f"# Title\n\n```{language}\n{example}\n```\n")


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose_of(page))):
        path, _, anchor = link.partition("#")
        target = (ROOT / page).parent / path if path else ROOT / page
        if not target.exists():
            broken.append(link)
        elif anchor:
            headings = re.findall(r"(?m)^#+ (.*)", prose_of(target))
            if anchor not in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]:
                broken.append(link)
    assert not broken
