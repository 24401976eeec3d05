"""The catalog that `init` drafts, and what a run would read with it."""

from support.sources import egm2008

from geoflow.catalog.loading import load_catalog
from geoflow.inputs.draft.catalog import draft_catalog
from geoflow.inputs.stations import SourceReader, Stations


def drafted(folder, *files, degree=360, crs=None):
    path = folder / "catalog.yaml"
    path.write_text(draft_catalog(files, folder, egm2008(degree), crs), encoding="utf-8")
    return load_catalog(path)


def read_draft(folder, path, **options):
    """The file's one source, its stations and its exhausted reader."""
    catalog = drafted(folder, path, **options)
    (source,) = catalog.observations
    reader = SourceReader(catalog, source, egm2008(), None)
    return source, Stations.concatenate(list(reader.pieces())), reader
