"""Small files of each format, written without geoflow's own writers."""

import struct

import numpy as np

from geoflow.formats.reading import read_table

LONGITUDE = np.array([10.0, 10.5, 11.0, 11.5])
LATITUDE = np.array([45.0, 45.25, 45.5])
VALUES = 100.0 + 10 * np.arange(3)[:, None] + np.arange(4)  # rows from the south
FROM_NORTH = "".join(" ".join(f"{value:.1f}" for value in row) + "\n" for row in VALUES[::-1])

GRAVSOFT = "45.0 45.5 10.0 11.5 0.25 0.5\n" + FROM_NORTH
GTX = struct.pack(">4d2i", 45, 10, 0.25, 0.5, 3, 4) + VALUES.astype(">f4").tobytes()
NODES = "".join(
    f"{x} {y} {VALUES[i, j]}\n"
    for i, y in reversed(list(enumerate(LATITUDE)))
    for j, x in enumerate(LONGITUDE)
)
GDF = f"""\
 functional gravity_anomaly
 unit mgal
 latitude_parallels 3
 longitude_parallels 4
 gapvalue 999.0
 grid_format long_lat_value
end_of_head ====
{NODES}"""
ISG = f"""\
begin_of_head ====
data type : quasi-geoid
data units : meters
lat min = 44.875
lat max = 45.625
lon min = 9.75
lon max = 11.75
delta lat = 0.25
delta lon = 0.5
nrows = 3
ncols = 4
nodata = -9999.0
end_of_head ====
{FROM_NORTH}"""
RECORDS = """\
0 0 1.0 0.0
2 0 -4.8416e-04 0.0
2 1 -2.0e-10 1.4e-09
2 2 2.4393e-06 -1.4002e-06
"""
GFC_HEADER = """\
modelname small
earth_gravity_constant 3.986004415e14
radius 6378136.3
max_degree 2
tide_system zero tide
end_of_head
"""
GFC = GFC_HEADER + "".join(f"gfc {line}\n" for line in RECORDS.splitlines())
MGD77T = (
    "C1\t0\t19750301\t1230.5\t-20.5\t150.25" + "\t" * 15 + "978650.5\t3.1\t12.5\t\tA\n"
    "C1\t-10\t19750302\t0005\t-20.6\t150.35\n"
    "C1\t-10\t19750302\t0010\t-20.7\t150.45" + "\t" * 15 + "978655.0\t\t-7.25\n"
)


def save(folder, content, name="data.txt"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def rows_of(source, **options):
    """The table's columns as lists, by role."""
    return {role: column.tolist() for role, column in read_table(source, **options).whole().columns.items()}
