# A Prefect server, a Dask cluster, an object store, and geoflow serving one catalog into s3://geoflow/...
#
#   python deploy/make_secrets.py
#   CATALOG_FOLDER=/srv/survey docker compose -f deploy/compose.yaml up --build
#
# The folder holds catalog.yaml and its data. Only the `serve` container sees it.
name: geoflow

x-geoflow: &geoflow
  image: geoflow
  pull_policy: build
  build: { context: .., dockerfile: deploy/Dockerfile }
  init: true
  restart: unless-stopped
  env_file: secrets/stack.env
  secrets: [dask.pem, dask.key]
  environment:
    PREFECT_API_URL: http://prefect:4200/api
    DASK_SCHEDULER_ADDRESS: tls://scheduler:8786
    AWS_ENDPOINT_URL: http://store:7070
    AWS_DEFAULT_REGION: us-east-1

services:
  prefect:
    <<: *geoflow
    command: prefect server start --host 0.0.0.0 --port 4200
    ports: ["127.0.0.1:4200:4200"]
    volumes: ["prefect:/home/geoflow/.prefect"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 10s
      start_period: 120s

  scheduler:
    <<: *geoflow
    command: dask scheduler --protocol tls --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0

  worker:
    <<: *geoflow
    command: dask worker --protocol tls --nthreads 1 --no-dashboard --dashboard-address 127.0.0.1:0
    depends_on: [scheduler]
    deploy: { replicas: 2 }

  store:
    image: versity/versitygw:v1.9.0
    command: --port :7070 posix /data
    restart: unless-stopped
    env_file: secrets/stack.env
    ports: ["127.0.0.1:7070:7070"]
    volumes: ["bucket:/data/geoflow"] # Each folder in /data is a bucket.

  serve:
    <<: *geoflow
    command: geoflow serve /catalog/catalog.yaml --now
    volumes: ["${CATALOG_FOLDER:?Set CATALOG_FOLDER to the folder that holds catalog.yaml}:/catalog:ro"]
    depends_on:
      prefect: { condition: service_healthy }
      worker: { condition: service_started }
      store: { condition: service_started }

secrets:
  dask.pem: { file: secrets/dask.pem }
  dask.key: { file: secrets/dask.key }

volumes:
  prefect:
  bucket:
