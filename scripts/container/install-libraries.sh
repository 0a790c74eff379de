#!/bin/sh
# Python and the pinned libraries, into /opt/aidamri. Usage: install-libraries.sh SOURCE_DIR
set -eu
cd "$1"
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
  ca-certificates libgomp1 python3 python3-venv >/dev/null
apt-get clean
rm -rf /var/lib/apt/lists/*

python3 -m venv /opt/aidamri
python3 -c 'import tomllib
print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' |
  /opt/aidamri/bin/pip install --quiet --no-cache-dir --no-compile \
    --constraint constraints.txt --requirement /dev/stdin

# The test suites of the largest libraries take room, and nothing imports them.
cd /opt/aidamri/lib/python3*/site-packages
find dipy matplotlib networkx nilearn numba pandas scipy skimage sklearn \
  -type d -name tests -prune -exec rm -rf {} +
# Nobody can write byte code later. Some libraries ship examples that do not compile.
/opt/aidamri/bin/python -m compileall -qq --invalidation-mode unchecked-hash . || true
