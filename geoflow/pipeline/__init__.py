"""The catalog, and each stage as a plain function."""
