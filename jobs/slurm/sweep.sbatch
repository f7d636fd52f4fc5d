#!/bin/bash
# A job array with one run for each U. With the environment of mpinegf active:
#
#   sbatch sweep.sbatch job.toml sweep
#
# This writes sweep/U0.1.h5 and so on. Submit the same line again to continue the unfinished runs.
#SBATCH --job-name=mpinegf-sweep
#SBATCH --array=0-3
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=4
#SBATCH --time=02:00:00
set -euo pipefail
job=${1:?give the job file} folder=${2:?give the folder for the results}

interactions=(0.1 0.25 0.5 1.0) # One for each index of --array.
U=${interactions[SLURM_ARRAY_TASK_ID]}

# srun uses the site's MPI plugin. If that does not suit your MPI, name another (docs/cluster.md):
# export SLURM_MPI_TYPE=pmix

task=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
# In place of a time, squeue may print UNLIMITED, NOT_SET or INVALID. Then no limit is passed.
time_left=$(squeue --noheader --jobs "$task" --format %L) || true
[[ $time_left =~ ^[0-9:-]*[1-9][0-9:-]*$ ]] || time_left=

mkdir -p "$folder"
srun mpinegf run "$job" --set "interaction.U=$U" -o "$folder/U$U.h5" \
    --resume ${time_left:+--max-walltime "$time_left"}
