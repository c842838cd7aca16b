#!/usr/bin/env bash
# Run a study as a SLURM array, and merge it when every task has ended.
#
#   submit.sh SHARDS DIR [STUDY] [KEY=VALUE ...]
#
# Options for sbatch go in its own variables, such as SBATCH_PARTITION and SBATCH_TIMELIMIT.
# Submit the same line again to carry on after any failure.
set -euo pipefail
if [ $# -lt 2 ]; then
    echo "usage: submit.sh SHARDS DIR [STUDY] [KEY=VALUE ...]" >&2
    exit 2
fi
shards=$1 folder=$2
shift 2
mkdir -p -- "$folder/logs"
logs=${folder//%/%%}/logs

# Each job's script comes on standard input, and its arguments are passed on untouched.
array=$(sbatch --parsable --requeue --job-name=simstudy --array="0-$((shards - 1))" \
    --cpus-per-task="${CPUS:-1}" --output="$logs/shard-%a.log" --open-mode=append \
    /dev/stdin "$@" "output_dir=$folder" "shards=$shards" <<'JOB'
#!/bin/sh
exec simstudy run "$@" "shard=$SLURM_ARRAY_TASK_ID"
JOB
)

# "afterany": if a task failed, the merge job's log names the shards that are missing.
sbatch --job-name=simstudy-merge --dependency="afterany:${array%%;*}" --output="$logs/merge.log" \
    /dev/stdin "$folder" <<'JOB'
#!/bin/sh
exec simstudy merge -- "$1"
JOB
