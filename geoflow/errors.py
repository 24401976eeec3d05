"""The errors that geoflow raises on purpose. The command prints them without a traceback."""


class GeoflowError(Exception):
    """Base of every error that geoflow raises on purpose."""

    exit_code = 1


class InputError(GeoflowError, ValueError):
    """A file, key or argument is wrong. The message says which, and what to do."""

    exit_code = 2


class RunError(GeoflowError, RuntimeError):
    """The input was sound, but the computation, the cluster or the storage failed."""
