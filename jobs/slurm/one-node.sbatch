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

# pmix suits Open MPI, and pmi2 suits MPICH and the embedded MPI.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix}
time_left=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %L)

srun mpinegf run "$job" -o "$results" --resume --max-walltime "$time_left"
