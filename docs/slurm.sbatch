#!/bin/bash
# Usage: sbatch slurm.sbatch CASE RESULTS [options of `ionweave run`]
# Submit the same line again to go on from where the last job stopped.
#SBATCH --job-name=ionweave
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --time=04:00:00
# The launcher alone gets SIGTERM, ten minutes before the end. Allow one step and one checkpoint.
#SBATCH --signal=B:TERM@600
set -euo pipefail

# Load here the modules and the Python environment that hold MPI, PETSc and Ionweave.

case_file=$1
results=$2
shift 2

hostfile="hosts-$SLURM_JOB_ID.txt"
scontrol show hostnames "$SLURM_JOB_NODELIST" | sed "s/\$/ slots=$SLURM_NTASKS_PER_NODE/" >"$hostfile"

# No srun: Ionweave calls mpirun. With exec, the signal reaches it and not this shell.
exec ionweave run "$case_file" --out "$results" --hostfile "$hostfile" --resume "$@"
