"""Standard output in a legacy encoding, as Windows gives to a pipe or a file."""

from support.processes import GEOFLOW, environment, finish
from support.small_survey import write_catalog


def test_a_name_that_the_encoding_lacks_is_escaped(tmp_path):
    catalog = write_catalog(tmp_path, source={"name": "Gdańsk"})
    result = finish([*GEOFLOW, "plan", catalog], environment(PYTHONIOENCODING="ascii"))
    assert result.returncode == 0 and r"Gda\u0144sk" in result.stdout, result.stderr
