#!/bin/sh
# The image's commands. Singularity passes on the host's environment, whose Python, numba and
# matplotlib settings would load the host's packages here. Unsetting them also covers worker processes,
# which `python -I` would not.
for name in $(env | sed -nE 's/^((PYTHON|NUMBA_)[A-Za-z0-9_]*)=.*/\1/p'); do
  [ "$name" = NUMBA_CACHE_DIR ] || unset "$name"
done
unset MPLBACKEND MATPLOTLIBRC
export PYTHONNOUSERSITE=1 PYTHONSAFEPATH=1 PYTHONDONTWRITEBYTECODE=1 PYTHONUTF8=1

case ${0##*/} in
  boldyn-python) exec /opt/boldyn/bin/python "$@" ;;
  *) exec "/opt/boldyn/bin/${0##*/}" "$@" ;;
esac
