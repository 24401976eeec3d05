"""From the files that a catalog names to checked values in SI."""
