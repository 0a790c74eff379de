name: Containers

# Nothing is published: FSL's licence sets conditions on passing the full image on.
on:
  push:
    branches: [main]
  pull_request:
    paths:
      - .dockerignore
      - .github/workflows/containers.yml
      - Dockerfile
      - constraints.txt
      - pyproject.toml
      - scripts/**
      - singularity.def
  workflow_dispatch:

permissions:
  contents: read

jobs:
  docker:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        target: [slim, full]
    steps:
      - uses: actions/checkout@v4
      - run: scripts/check-container.sh ${{ matrix.target }}

  singularity:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - name: Install Apptainer
        run: |
          sudo add-apt-repository --yes ppa:apptainer/ppa
          sudo apt-get install --yes apptainer
      - run: sudo apptainer build "$RUNNER_TEMP/aidamri-bids.sif" singularity.def
      - name: Run the demo, and one animal with the paper's engines
        working-directory: ${{ runner.temp }}
        run: |
          mkdir out
          options=(--cleanenv --no-home --net --network none --bind out:/out)
          apptainer exec "${options[@]}" aidamri-bids.sif aidamri-tools demo /out/demo
          test -s out/demo/derivatives/group.html
          apptainer run "${options[@]}" --bind out/demo/bids:/data:ro aidamri-bids.sif \
            /data /out/paper participant --participant-label 01 --preset paper \
            --segmentations parentalSplit --streamlines 10000
