"""``python -m geoflow`` is the ``geoflow`` command."""

from geoflow.cli.main import main

if __name__ == "__main__":
    main()
