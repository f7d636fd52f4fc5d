#!/bin/bash
# Several nodes, with ranks times BLAS threads on each. With the environment of mpinegf active:
#
#   sbatch many-nodes.sbatch job.toml run.h5
#
# Fewer ranks with more threads send less, and leave each rank more memory. All nodes must see the
# folder of the results. Submit the same line again to continue a run that was out of time.
#SBATCH --job-name=mpinegf
#SBATCH --nodes=8
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=8
#SBATCH --mem=0
#SBATCH --time=12:00:00
set -euo pipefail
job=${1:?give the job file} results=${2:?give the results file}

# srun uses the site's MPI plugin. If that does not suit your MPI, name another (docs/cluster.md):
# export SLURM_MPI_TYPE=pmix

# Some sites set this to 1 for everyone, and mpinegf would respect that.
export OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK

# In place of a time, squeue may print UNLIMITED, NOT_SET or INVALID. Then no limit is passed.
time_left=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %L) || true
[[ $time_left =~ ^[0-9:-]*[1-9][0-9:-]*$ ]] || time_left=

# Since SLURM 22.05, srun does not inherit --cpus-per-task from the job.
srun --cpus-per-task "$SLURM_CPUS_PER_TASK" \
    mpinegf run "$job" -o "$results" --resume ${time_left:+--max-walltime "$time_left"}
