#!/usr/bin/env bash
# check_install.sh PYTHON SOURCE...
# Install boldyn into a new environment outside the checkout, and run the demo there. A source is
# `wheel` (built from the source archive of this tree, and installed by uv) or `git` (its last
# commit, by a file URL, installed by pip).
# PYTHON has the dev extra.
set -euo pipefail
python=$(cd "$(dirname "$1")" && pwd)/$(basename "$1") && shift
cd "$(dirname "$0")/.."
checkout=$PWD
source deploy/checks.sh
make_scratch
unset PYTHONPATH
cd "$scratch"

for source; do
  case $source in
    wheel)
      step "Building the source archive, and the wheel from it"
      logged build "$python" -m build --installer uv --outdir dist "$checkout"
      requirement=$(echo dist/*.whl)
      pip=(env "UV_PYTHON=$PWD/$source/bin/python" "$(dirname "$python")/uv" pip)
      ;;
    git)
      requirement=git+file://$checkout
      pip=("$python" -m pip --python "$source")
      ;;
    *) fail "a source is wheel or git, not $source" ;;
  esac
  step "Installing $requirement"
  "$python" -m venv --without-pip "$source"
  logged "$source" "${pip[@]}" install "$requirement"
  logged "$source" "${pip[@]}" check
  step "Running the demo with $("$source/bin/python" --version)"
  logged "$source" "$source/bin/boldyn-demo" "$source-demo" --subjects 2
  expect_files "$source-demo"/out/{sub-01.html,group.html,group/*_edgestats.tsv}
done
step "The installation passed"
