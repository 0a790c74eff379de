#!/bin/sh
# aidamri-bids itself, with its kernels and font list ready. Usage: install-app.sh SOURCE_DIR
set -eu
cd "$1"
/opt/aidamri/bin/pip install --quiet --no-cache-dir --no-deps .
install -m 755 scripts/container/launch.py /usr/local/bin/aidamri-bids
ln -s aidamri-bids /usr/local/bin/aidamri-tools

# Fill the caches that launch.py hands to each run; one simulated animal calls the kernels.
export NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/opt/aidamri/caches/kernels
export MPLCONFIGDIR=/opt/aidamri/caches/fonts
/opt/aidamri/bin/python -c 'import matplotlib.font_manager'
scratch=$(mktemp -d)
/opt/aidamri/bin/aidamri-tools demo "$scratch" --animals 1 --simulate-only
/opt/aidamri/bin/aidamri-bids "$scratch/bids" "$scratch/out" participant --nprocs 1 \
  --segmentations parentalSplit detailedSplit --streamlines 10000
rm -rf "$scratch"
# The group level's only kernel. -I takes the installed package, and not the one in this folder.
/opt/aidamri/bin/python -I -c 'import numpy as np
from aidamri_bids.group import tfce
tfce.enhance(np.ones(1), tfce.neighbours_in(np.ones((1, 1, 1), bool)))'
chmod -R a+rX /opt/aidamri/caches
