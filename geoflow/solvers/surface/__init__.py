"""A smooth surface through heights less the gravimetric ones: a datum's distortion, or the sea's topography."""
