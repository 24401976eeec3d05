# From this folder, with PREFECT_API_URL set:
#
#   prefect worker start --pool geoflow --type process --limit 1   # It makes the pool, and keeps running.
#   prefect deploy --all
#
# The worker runs where it can see this folder and the catalogs. Relative paths start here.
#
# With --limit 1, a run that falls due waits for the last. Give a deployment no `concurrency_limit`: its slot
# stays taken if the server dies during a run. Each store's own lock keeps writers apart.
name: geoflow

deployments:
  - name: weekly
    entrypoint: recompute_folder.py:recompute_folder
    parameters: { folder: ../catalogs }
    schedules: [{ cron: "0 3 * * 0", timezone: UTC }]
    work_pool: { name: geoflow }

  - name: reference-degree
    entrypoint: sweep.py:sweep
    parameters:
      catalog: ../catalogs/southern-africa.yaml
      setting: reference.max_degree
      values: [120, 240, 360]
    work_pool: { name: geoflow }
