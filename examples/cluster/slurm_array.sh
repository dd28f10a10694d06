#!/bin/bash
# Sixteen independent chains that outlive time limits and pre-emption.
#
#   sbatch examples/cluster/slurm_array.sh      from the root of the project
#   arrogance combine runs/job*.ckpt            at any time
#
# The Python that this starts is tested. The directives are not: check them against your site's rules.

#SBATCH --job-name=evidence
#SBATCH --array=0-15
#SBATCH --ntasks=1
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=USR1@120
#SBATCH --open-mode=append

export OMP_NUM_THREADS=1

srun python examples/cluster/slurm_job.py runs "$SLURM_ARRAY_TASK_ID"
status=$?

# SLURM requeues a pre-empted job by itself, but not one that runs out of time.
if [ "$status" -eq 99 ]; then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}"
fi
exit "$status"
