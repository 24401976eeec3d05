# A Prefect server, a Dask cluster, an object store, and geoflow serving one catalog into s3://geoflow/...
#
#   python deploy/make_secrets.py
#   CATALOG_FOLDER=/srv/survey docker compose -f deploy/compose.yaml up --build
#
# The folder holds catalog.yaml and its data. Only the `serve` container sees it.
# Prefect's UI is then at http://127.0.0.1:4200, and Dask's dashboard at http://127.0.0.1:8787.
# `geoflow plan` shows the memory that a catalog needs. Raise `mem_limit` to suit it.
name: geoflow

x-geoflow: &geoflow
  image: geoflow
  pull_policy: build
  build: { context: .., dockerfile: deploy/Dockerfile }
  init: true
  restart: unless-stopped
  environment: &addresses
    PREFECT_API_URL: http://prefect:4200/api
    DASK_SCHEDULER_ADDRESS: tls://scheduler:8786
    AWS_ENDPOINT_URL: http://store:7070
    AWS_DEFAULT_REGION: us-east-1

x-health: &health { interval: 10s, timeout: 30s, retries: 6, start_period: 120s }

services:
  prefect:
    <<: *geoflow
    command: prefect server start --host 0.0.0.0 --port 4200
    env_file: [secrets/prefect-server.env]
    mem_limit: 2g
    ports: ["127.0.0.1:4200:4200"]
    volumes: ["prefect:/home/geoflow/.prefect"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:4200/api/health')"]

  scheduler:
    <<: *geoflow
    command: dask scheduler --protocol tls --port 8786 --dashboard-address 0.0.0.0:8787
    secrets: [dask.pem, dask.key]
    mem_limit: 2g
    ports: ["127.0.0.1:8787:8787"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8787/health')"]

  worker:
    <<: *geoflow
    # Dask's own limit would be the container's, divided by the machine's cores.
    command: dask worker --protocol tls --nthreads 1 --memory-limit 0 --no-dashboard --dashboard-address 127.0.0.1:8790
    env_file: [secrets/store-client.env]
    secrets: [dask.pem, dask.key]
    mem_limit: 4g
    depends_on:
      scheduler: { condition: service_healthy }
    deploy: { replicas: 2 }
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8790/health')"]

  store:
    image: versity/versitygw:v1.9.0
    command: --port :7070 --health /health posix /data
    restart: unless-stopped
    env_file: [secrets/store-server.env]
    mem_limit: 1g
    ports: ["127.0.0.1:7070:7070"]
    volumes: ["bucket:/data/geoflow"] # Each folder in /data is a bucket.
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:7070/health"]

  serve:
    <<: *geoflow
    command: geoflow serve /catalog/catalog.yaml --now
    environment:
      <<: *addresses
      PREFECT_RUNNER_SERVER_ENABLE: "true" # It answers inside the container, while it is asking for due runs.
    env_file: [secrets/prefect-client.env, secrets/store-client.env]
    secrets: [dask.pem, dask.key]
    mem_limit: 4g
    volumes: ["${CATALOG_FOLDER:?Set CATALOG_FOLDER to the folder that holds catalog.yaml}:/catalog:ro"]
    depends_on:
      prefect: { condition: service_healthy }
      worker: { condition: service_healthy }
      store: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8080/health')"]

secrets:
  dask.pem: { file: secrets/dask.pem }
  dask.key: { file: secrets/dask.key }

volumes:
  prefect:
  bucket:
