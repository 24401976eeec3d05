"""Build the wheel, install it in an environment of its own, and run the demo far from the checkout.

With a file of requirements as its argument, those are installed too. Otherwise this environment lends them.
"""

import os
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
OPEN = """
import geoflow, xarray
for grid in geoflow.open("demo"), xarray.open_dataset("demo", engine="geoflow"):
    assert abs(grid.geoflow.sample(longitude=3, latitude=46).height_anomaly - 50) < 2
"""


def main(requirements: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(*command: str | Path) -> str:
            environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
            environment["PREFECT_HOME"] = str(folder / "prefect")  # Each Prefect has its own schema.
            done = subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE)
            return done.stdout.decode()

        run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT)
        (wheel,) = folder.glob("*.whl")
        venv.create(folder / "venv")
        python = folder / "venv/bin/python"
        install = sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-deps"
        run(*install, wheel)
        (packages,) = folder.glob("venv/lib/*/site-packages")
        if requirements:
            run(*install, "--requirement", ROOT / requirements)
        else:
            # A folder named in a .pth file lends its packages, but not its own .pth files, so the checkout's
            # editable install stays out of sight.
            (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
        found = run(python, "-c", "import geoflow; print(geoflow.__file__)")
        if not found.startswith(str(packages)):
            sys.exit(f"geoflow was imported from {found}, and not from the wheel.")
        print(run(folder / "venv/bin/geoflow", "demo", "demo"))
        if not all((folder / "demo" / each).is_file() for each in ("latest.json", "map.png")):
            sys.exit("The demo left no version or no map.")
        run(python, "-c", OPEN)
        for command in (
            "--help",
            "run --help",
            "report demo",
            "export demo geoid.tif",
            "export demo grid.nc",
        ):
            run(folder / "venv/bin/geoflow", *command.split())


if __name__ == "__main__":
    main(*sys.argv[1:])
