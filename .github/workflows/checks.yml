# Linted by `make lint` against GitHub's schema, but not yet run: no GitHub runner or Docker engine
# was available.
name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run

  image:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Build the image
        run: docker build --tag boldyn --build-arg REVISION="$GITHUB_SHA" .
      - name: Run both levels, read-only and offline
        run: |
          mkdir demo out
          run=(docker run --rm --user "$(id -u):$(id -g)" --read-only --network none)
          "${run[@]}" --volume "$PWD/demo":/demo --entrypoint boldyn-demo \
            boldyn /demo --dataset-only --subjects 4
          run+=(--volume "$PWD/demo/bids":/data:ro --volume "$PWD/out":/out)
          "${run[@]}" boldyn /data /out participant --atlas /data/sourcedata/atlas-demo_dseg.nii.gz
          "${run[@]}" boldyn /data /out group
          test -s out/sub-01.html
          test -s out/group.html
