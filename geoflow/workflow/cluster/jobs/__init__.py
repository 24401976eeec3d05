"""Workers that run as the jobs of a batch system, through dask-jobqueue."""
