#!/bin/bash
# One rank on each core of one node. With the environment of mpinegf active:
#
#   sbatch one-node.sbatch job.toml run.h5
#
# A run that is out of time stops with a checkpoint. Submit the same line again to continue it.
#SBATCH --job-name=mpinegf
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=32
#SBATCH --time=04:00:00
set -euo pipefail
job=${1:?give the job file} results=${2:?give the results file}

# srun uses the site's MPI plugin. If that does not suit your MPI, name another (docs/cluster.md):
# export SLURM_MPI_TYPE=pmix

# In place of a time, squeue may print UNLIMITED, NOT_SET or INVALID. Then no limit is passed.
time_left=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %L) || true
[[ $time_left =~ ^[0-9:-]*[1-9][0-9:-]*$ ]] || time_left=

srun mpinegf run "$job" -o "$results" --resume ${time_left:+--max-walltime "$time_left"}
