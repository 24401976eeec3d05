"""Questions about a catalog that are answered without publishing anything."""
