#!/bin/sh
# The AIDAmri paper's programs, into /opt/engines. Usage: install-engines.sh [FOLDER]
#
# Each comes from FOLDER if it is there (see engines/README.md), and otherwise from its publisher.
#   NiftyReg    BSD-3-Clause
#   FSL         FSL licence: non-commercial use only, with conditions on redistribution
#   DSI Studio  CC BY-NC-SA 4.0
set -eu
NIFTYREG=1.5.70rc1
FSL="fsl-bet2=2111.8 fsl-mcflirt=2111.0 fsl-avwutils=2209.3 fsl-slicetimer=2111.0"
DSI_STUDIO=2023.07.08
MICROMAMBA=1.5.10-0

fail() {
  echo "Error: $1" >&2
  exit 1
}

folder=${1:-}
[ -z "$folder" ] || [ -d "$folder" ] || fail "$folder: no such folder. See engines/README.md."
is_local() { [ -n "$folder" ] && [ -d "$folder/$1" ]; }

download_niftyreg() {
  printf '%s\n' 'cmake<4' 'scikit-build<0.19' 'setuptools<80' >"$scratch/limits.txt"
  PIP_CONSTRAINT="$scratch/limits.txt" PIP_BUILD_CONSTRAINT="$scratch/limits.txt" \
    /opt/aidamri/bin/pip install --quiet --no-cache-dir --no-deps \
    --target /opt/engines/niftyreg "niftyreg==$NIFTYREG"
}

download_fsl() {
  curl -fsSL -o "$scratch/micromamba" \
    "https://github.com/mamba-org/micromamba-releases/releases/download/$MICROMAMBA/micromamba-linux-64"
  chmod +x "$scratch/micromamba"
  # shellcheck disable=SC2086
  "$scratch/micromamba" create --yes --quiet --root-prefix "$scratch/mamba" --prefix /opt/engines/fsl \
    --channel https://fsl.fmrib.ox.ac.uk/fsldownloads/fslconda/public/ --channel conda-forge $FSL
}

download_dsi_studio() {
  curl -fsSL -o "$scratch/dsi.zip" \
    "https://github.com/frankyeh/DSI-Studio/releases/download/$DSI_STUDIO/dsi_studio_ubuntu2204.zip"
  unzip -q "$scratch/dsi.zip" -d /opt/engines/dsi-studio
}

# Puts PROGRAM, wherever it lies in the folder PACKAGE, into /opt/engines/bin.
link() {
  found=$(find "/opt/engines/$1" -type f -name "$2" -size +20k | head -n 1)
  [ -n "$found" ] || fail "The folder $1 has no program $2. See engines/README.md."
  chmod a+rx "$found"
  ln -s "$found" /opt/engines/bin/
}

build_only=
is_local niftyreg || build_only="build-essential python3-dev"
is_local fsl && is_local dsi-studio || build_only="$build_only curl unzip"
apt-get update -qq
# Without dc, `bet -R` stops after one pass and still exits 0.
# shellcheck disable=SC2086
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $build_only \
  dc libglu1-mesa libpng16-16 libqt6charts6 libqt6network6 libqt6opengl6 libqt6openglwidgets6 \
  qt6-qpa-plugins >/dev/null

scratch=$(mktemp -d)
mkdir -p /opt/engines/bin
for package in niftyreg fsl dsi-studio; do
  if is_local $package; then
    echo "Taking $package from $folder"
    cp -R "$folder/$package/." /opt/engines/$package
  else
    echo "Downloading $package. Without a network, see engines/README.md."
    "download_$(echo $package | tr - _)"
  fi
done
for program in reg_aladin reg_f3d reg_transform; do link niftyreg $program; done
link dsi-studio dsi_studio
[ -d "$(dirname "$found")/atlas" ] || fail "dsi_studio needs its atlas folder beside it."

rm -rf "$scratch"
# shellcheck disable=SC2086
apt-get purge -y -qq --auto-remove $build_only >/dev/null
apt-get clean
rm -rf /var/lib/apt/lists/*
chmod -R a+rX /opt/engines

# The build fails here if a program, or a library that it needs, is missing.
cd /opt/engines
for program in bin/* fsl/bin/bet fsl/bin/bet2 fsl/bin/mcflirt fsl/bin/slicetimer fsl/bin/fslstats \
  fsl/bin/fslhd fsl/bin/fslval fsl/bin/imtest fsl/bin/remove_ext; do
  [ -x "$program" ] || fail "$program is missing, or may not be run. See engines/README.md."
  if ldd "$program" 2>/dev/null | grep "not found"; then fail "$program lacks these libraries."; fi
done
# FSL's newer scripts name the place of their own Python.
[ "$(FSLDIR=/opt/engines/fsl fsl/bin/remove_ext a.nii)" = a ] ||
  fail "FSL's scripts do not run from /opt/engines/fsl. See engines/README.md."
