import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real data. Without it a test skips, which in CI is a failure."""
    folder = Path(os.environ.get("GEOFLOW_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not (folder / "auvergne").is_dir():
        pytest.skip(f"no real data in {folder}: set GEOFLOW_DATA (docs/development.md)")
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"A skip fails in CI: {report.longrepr}"
    return report
