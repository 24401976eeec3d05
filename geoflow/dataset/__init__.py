"""The xarray backend and accessor."""
