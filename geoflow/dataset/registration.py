"""Give datasets the accessor after ``import geoflow``, without making every command wait for xarray."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

_ACCESSOR = "geoflow.dataset.accessor"


def register_accessor() -> None:
    """Register it now if xarray is loaded, and otherwise as soon as it is."""
    if "xarray" in sys.modules:
        import_module(_ACCESSOR)
    else:
        sys.meta_path.insert(0, _XarrayFinder())


class _XarrayFinder:
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name) if name == "xarray" else None
        if spec is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _XarrayLoader(name, spec.loader.path)
        return spec


class _XarrayLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        if _ACCESSOR not in sys.modules:
            import_module(_ACCESSOR)
