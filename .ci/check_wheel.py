"""Build the wheel, install it in an environment of its own, and run the demo far from the checkout."""

import os
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(*command: str | Path) -> str:
            environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
            done = subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE)
            return done.stdout.decode()

        run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT)
        (wheel,) = folder.glob("*.whl")
        venv.create(folder / "venv")
        python = folder / "venv/bin/python"
        run(sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-deps", wheel)
        # The dependencies are borrowed. A folder named in a .pth file lends its packages, but not its own
        # .pth files, so the checkout's editable install stays out of sight.
        (packages,) = folder.glob("venv/lib/*/site-packages")
        (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
        found = run(python, "-c", "import geoflow; print(geoflow.__file__)")
        if not found.startswith(str(packages)):
            sys.exit(f"geoflow was imported from {found}, and not from the wheel.")
        print(run(folder / "venv/bin/geoflow", "demo", "demo"))
        if not all((folder / "demo" / each).is_file() for each in ("latest.json", "map.png")):
            sys.exit("The demo left no version or no map.")


if __name__ == "__main__":
    main()
