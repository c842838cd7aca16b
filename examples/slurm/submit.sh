#!/usr/bin/env bash
# Run a study as a SLURM array, and merge it when every task has ended.
#
#   submit.sh SHARDS DIR [STUDY] [KEY=VALUE ...]
#
# Options for sbatch go in its own variables, such as SBATCH_PARTITION and SBATCH_TIMELIMIT.
# Submit the same line again to carry on after any failure.
set -euo pipefail
if [ $# -lt 2 ] || ! [[ $1 =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: submit.sh SHARDS DIR [STUDY] [KEY=VALUE ...]" >&2
    exit 2
fi
shards=$1 folder=$2
shift 2
# The folder's name is text: neither Hydra's ${...} nor SLURM's % is to be expanded in it.
keys=("$@" "output_dir=${folder//\$\{/\\\$\{}" "shards=$shards")
logs=${folder//%/%%}/logs

simstudy run "${keys[@]}" shard=0 --dry-run
mkdir -p -- "$folder/logs"

# The cluster limits an array's size and its indices, so each array counts from 0 again.
most=$shards
for limit in $(scontrol show config | grep -oE '(MaxArraySize *= *|max_array_tasks=)[1-9][0-9]*' |
    grep -oE '[0-9]+'); do
    most=$((limit < most ? limit : most))
done

arrays=
for ((first = 0; first < shards; first += most)); do
    count=$((shards - first < most ? shards - first : most))
    if ((first)); then log=shard-$first+%a.log; else log=shard-%a.log; fi
    # Each job's script comes on standard input, and its arguments are passed on untouched.
    array=$(sbatch --parsable --requeue --job-name=simstudy --array="0-$((count - 1))" \
        --cpus-per-task="${CPUS:-1}" --output="$logs/$log" --open-mode=append \
        /dev/stdin "$first" "${keys[@]}" <<'JOB'
#!/bin/sh
shard=$(($1 + SLURM_ARRAY_TASK_ID))
shift
exec simstudy run "$@" "shard=$shard"
JOB
    )
    arrays+=:${array%%;*}
done

# "afterany": if a task failed, the merge job's log names the shards that are missing.
sbatch --job-name=simstudy-merge --dependency="afterany$arrays" --output="$logs/merge.log" \
    /dev/stdin "$folder" <<'JOB'
#!/bin/sh
exec simstudy merge -- "$1"
JOB
printf 'Submitted. To follow it: simstudy status %q; then: simstudy show %q\n' "$folder" "$folder"
