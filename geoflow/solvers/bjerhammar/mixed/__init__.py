"""The Dirac method on observations of any quantities (Sjoberg 1978, section 5.1)."""
