#!/bin/bash
# A job that goes back into the queue until its run is done. With the environment of mpinegf active:
#
#   sbatch requeue.sbatch job.toml run.h5
#
# SIGUSR1 comes about ten minutes before the time limit: allow for a step and a checkpoint, and a
# minute more. After pre-emption or a node failure, SLURM requeues the job itself.
#
# To launch without srun, ask for --signal=B:USR1@600 and pass the signal on to the launcher. With
# Intel MPI that must be mpiexec.hydra: its mpirun dies of the signal and leaves the ranks behind.
#SBATCH --job-name=mpinegf
#SBATCH --ntasks=64
#SBATCH --time=24:00:00
#SBATCH --signal=USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
job=${1:?give the job file} results=${2:?give the results file}

# srun uses the site's MPI plugin. If that does not suit your MPI, name another (docs/cluster.md):
# export SLURM_MPI_TYPE=pmix

# In place of a time, squeue may print UNLIMITED, NOT_SET or INVALID. Then no limit is passed.
time_left=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %L) || true
[[ $time_left =~ ^[0-9:-]*[1-9][0-9:-]*$ ]] || time_left=

# Ranks that exit with 75 must not get the others killed, or srun would report another status.
status=0
srun --kill-on-bad-exit=0 --wait=60 \
    mpinegf run "$job" -o "$results" --resume ${time_left:+--max-walltime "$time_left"} ||
    status=$?

if ((status == 75)); then
    scontrol requeue "$SLURM_JOB_ID"
else
    exit $status
fi
