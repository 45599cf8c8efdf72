#!/usr/bin/env bash
# Submit the participant level as a job array, and the group level to follow it.
#
#   submit.sh BIDS_DIR OUTPUT_DIR [options of the participant level]
#
#   BOLDYN            the command (boldyn), such as "singularity run --cleanenv boldyn.sif"
#   GROUP_OPTIONS     options of the group level, such as "--covariates age"
#   SUBJECTS_PER_JOB  by default 1, or as many as keep the array within 1000 jobs
#
# Set time, memory and cores in the two .sbatch files, and the rest as for any sbatch command:
# SBATCH_PARTITION, SBATCH_ACCOUNT. Prints the id of the group job.
set -euo pipefail
shopt -s nullglob
[ $# -ge 2 ] || { echo "usage: $0 BIDS_DIR OUTPUT_DIR [options]" >&2; exit 64; }
here=$(dirname "$(realpath "$0")")
# Links are not resolved: a container shows a bound folder only under the name that was bound.
absolute() { [[ $1 = /* ]] && echo "$1" || echo "$PWD/$1"; }
bids=$(absolute "$1") out=$(absolute "$2")
shift 2

subjects=("$bids"/sub-*/)
[ ${#subjects[@]} -gt 0 ] || { echo "$bids has no sub-* folders. Is it a BIDS dataset?" >&2; exit 66; }

# Line N of the list is job N's share, so a dataset that grows meanwhile shifts nothing.
jobs=$(mktemp -d "$PWD/boldyn-jobs.XXXX")
printf '%s\n' "${subjects[@]}" | sed -E 's|.*/sub-(.*)/$|\1|' |
  xargs -n "${SUBJECTS_PER_JOB:-$(((${#subjects[@]} + 999) / 1000))}" > "$jobs/subjects"
count=$(wc -l < "$jobs/subjects")

array=$(sbatch --parsable --array "1-$count" --output "$jobs/participant-%a.log" --export ALL \
  "$here/participant.sbatch" "$jobs" "$bids" "$out" "$@")
# Not afterok: one run that is skipped or fails makes its job fail, and the group job would hang.
group=$(sbatch --parsable --dependency "afterany:${array%;*}" --output "$jobs/group.log" \
  --export ALL "$here/group.sbatch" "$jobs" "$bids" "$out")
echo "Submitted $count participant jobs and the group job. Their logs go to $jobs" >&2
echo "${group%;*}"
