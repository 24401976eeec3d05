#!/bin/bash
# sbatch deploy/slurm/run.sbatch CATALOG, with geoflow's environment active.
# A job that is cancelled or requeued loses nothing: the next one reuses its tiles.
#SBATCH --job-name=geoflow
#SBATCH --nodes=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=48G
#SBATCH --time=06:00:00
#SBATCH --requeue
set -euo pipefail

# The temporary Prefect server keeps SQLite, which needs a local disk.
PREFECT_HOME=$(mktemp -d)
export PREFECT_HOME
trap 'rm -rf "$PREFECT_HOME"' EXIT
# SLURM signals geoflow too. This script must wait for it to stop, or SLURM would kill it at once.
trap 'exit 143' TERM

# There is a worker for each of this job's cores. With cluster.yaml in the catalog, two cores are enough here.
geoflow run "${1:?Give the catalog}" --json
