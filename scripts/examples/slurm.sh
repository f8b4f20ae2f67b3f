#!/bin/sh
# Restore a file or a folder on a cluster:  sbatch slurm.sh TAPES RESTORED [FLAG...]
# A job that runs out of time goes on from its finished chunks when it is submitted again.
#SBATCH --job-name=vidrestore
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=1G
#SBATCH --time=12:00:00
#SBATCH --requeue
set -eu
tapes=$1 restored=$2
shift 2
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    vidrestore restore "$tapes" -o "$restored" --threads "$SLURM_CPUS_PER_TASK" "$@"
