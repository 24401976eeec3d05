"""What a file may ask of the machine. Each limit is checked before the memory is spent."""

from geoflow.errors import InputError

MAX_BYTES = 64 * 2**30
MAX_EXPANSION = 250
EXPANSION_WINDOW = 64 * 2**20
MAX_SPREADSHEET_BYTES = 2**29
MAX_GEOJSON_BYTES = 2**30
MAX_SIDECAR_BYTES = 2**22
MAX_LINE_LENGTH = 4_000_000
MAX_COLUMNS = 2_000
MAX_NODES = 250_000_000
# Of a grid that is read in windows. The Earth at 15" has 3.7e9 nodes, and Russia at 1" about 8e10.
MAX_STREAMED_NODES = 100_000_000_000
MAX_AXIS_NODES = 5_000_000
MAX_DEGREE = 5_540
PIECE_ROWS = 500_000


def check_nodes(rows: float, columns: float, label: str, most: int = MAX_NODES) -> None:
    """Refuse a grid that is empty or too large to hold."""
    if not (rows >= 1 and columns >= 1):
        raise InputError(f"{label}: a grid of {rows:g} rows and {columns:g} columns has no nodes.")
    if rows * columns > most or max(rows, columns) > MAX_AXIS_NODES:
        raise InputError(
            f"{label}: a grid of {rows:,.0f} by {columns:,.0f} nodes is beyond the limit of {most:,} "
            f"nodes, or {MAX_AXIS_NODES:,} a side. Cut it to your region, or make it coarser."
        )
