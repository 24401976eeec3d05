# From this folder, with PREFECT_API_URL set:
#
#   prefect work-pool create geoflow --type process
#   prefect deploy --all
#   prefect worker start --pool geoflow
#
# The worker runs where it can see this folder and the catalogs. Relative paths start here.
name: geoflow

deployments:
  - name: weekly
    entrypoint: recompute_folder.py:recompute_folder
    parameters: { folder: ../catalogs }
    schedules: [{ cron: "0 3 * * 0", timezone: UTC }]
    concurrency_limit: { limit: 1, collision_strategy: CANCEL_NEW }
    work_pool: { name: geoflow }

  - name: reference-degree
    entrypoint: sweep.py:sweep
    parameters:
      catalog: ../catalogs/southern-africa.yaml
      setting: reference.max_degree
      values: [120, 240, 360]
    work_pool: { name: geoflow }
