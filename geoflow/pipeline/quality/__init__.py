"""How good a result is, as the records that summaries and reports show."""
