# One image for the Prefect server, the Dask scheduler, its workers and the client, so that all have one version.
# From the repository's root: docker build -f deploy/Dockerfile -t geoflow .
FROM python:3.11-slim

# rasterio's wheel needs it, and the slim image lacks it.
RUN apt-get update && apt-get install -y --no-install-recommends libexpat1 && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml deploy/requirements.txt README.md LICENSE /source/
COPY geoflow /source/geoflow
RUN pip install --no-cache-dir --constraint /source/requirements.txt "/source[s3,dashboard]" && rm -r /source

RUN useradd --create-home --uid 1000 geoflow && install -d -o geoflow /home/geoflow/.prefect
USER 1000
WORKDIR /home/geoflow

# Dask accepts only those who hold the certificate that make_secrets.py writes.
ENV DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=true \
    DASK_DISTRIBUTED__COMM__TLS__CA_FILE=/run/secrets/dask.pem \
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT=/run/secrets/dask.pem \
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY=/run/secrets/dask.key \
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT=/run/secrets/dask.pem \
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY=/run/secrets/dask.key \
    DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT=/run/secrets/dask.pem \
    DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY=/run/secrets/dask.key \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_SERVER_UI_API_URL=/api \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/home/geoflow/.cache/prefect-ui \
    NUMBA_CACHE_DIR=/home/geoflow/.cache/numba

CMD ["geoflow", "--help"]
