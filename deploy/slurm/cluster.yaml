# Add this to a catalog. A run then submits its own worker jobs, as many as the work needs, and cancels them after.
# It needs dask-jobqueue, and an output that every node sees. Workers connect over TLS, with a key that lies in the
# working folder while the run lasts, so that must be shared too. A job that reaches its walltime is replaced.
cluster:
  class: dask_jobqueue.SLURMCluster
  options:
    queue: compute
    cores: 16
    processes: 16
    memory: 48GB
    walltime: "02:00:00"
    worker_extra_args: [--no-dashboard, --dashboard-address, "127.0.0.1:0"]
  minimum: 0
  maximum: 128 # workers, so 8 jobs
  timeout: 14400 # seconds in the queue before the run gives up
