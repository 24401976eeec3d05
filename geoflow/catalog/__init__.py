"""The catalog: its keys, and how they are loaded and checked."""
