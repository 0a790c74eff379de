#!/bin/sh
# The AIDAmri paper's programs, from their publishers, into /opt/engines.
#   NiftyReg    BSD-3-Clause
#   FSL         FSL licence: non-commercial use only, with conditions on redistribution
#   DSI Studio  CC BY-NC-SA 4.0
set -eu
NIFTYREG=1.5.70rc1
FSL="fsl-bet2=2111.8 fsl-mcflirt=2111.0 fsl-avwutils=2209.3 fsl-slicetimer=2111.0"
DSI_STUDIO=2023.07.08
MICROMAMBA=1.5.10-0

build_only="build-essential curl python3-dev unzip"
apt-get update -qq
# Without dc, `bet -R` stops after one pass and still exits 0.
# shellcheck disable=SC2086
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $build_only \
  dc libglu1-mesa libqt6charts6 libqt6network6 libqt6opengl6 libqt6openglwidgets6 \
  qt6-qpa-plugins >/dev/null
scratch=$(mktemp -d)
cd "$scratch"
mkdir -p /opt/engines/bin

printf '%s\n' 'cmake<4' 'scikit-build<0.19' 'setuptools<80' >limits.txt
PIP_CONSTRAINT="$scratch/limits.txt" PIP_BUILD_CONSTRAINT="$scratch/limits.txt" \
  /opt/aidamri/bin/pip install --quiet --no-cache-dir --no-deps \
  --target /opt/engines/niftyreg "niftyreg==$NIFTYREG"
chmod a+rx /opt/engines/niftyreg/niftyreg/bin/reg_*
ln -s /opt/engines/niftyreg/niftyreg/bin/reg_* /opt/engines/bin/

curl -fsSL -o micromamba \
  "https://github.com/mamba-org/micromamba-releases/releases/download/$MICROMAMBA/micromamba-linux-64"
chmod +x micromamba
# shellcheck disable=SC2086
./micromamba create --yes --quiet --root-prefix "$scratch/mamba" --prefix /opt/engines/fsl \
  --channel https://fsl.fmrib.ox.ac.uk/fsldownloads/fslconda/public/ --channel conda-forge $FSL

curl -fsSL -o dsi.zip \
  "https://github.com/frankyeh/DSI-Studio/releases/download/$DSI_STUDIO/dsi_studio_ubuntu2204.zip"
unzip -q dsi.zip -d /opt/engines/dsi-studio
dsi_studio=$(find /opt/engines/dsi-studio -type f -name dsi_studio)
chmod a+rx "$dsi_studio"
test -d "$(dirname "$dsi_studio")/atlas"
ln -s "$dsi_studio" /opt/engines/bin/

cd /
rm -rf "$scratch"
# shellcheck disable=SC2086
apt-get purge -y -qq --auto-remove $build_only >/dev/null
apt-get clean
rm -rf /var/lib/apt/lists/*
chmod -R a+rX /opt/engines

# The build fails here if a program, or a library that it needs, is missing.
for program in bin/reg_aladin bin/reg_f3d bin/reg_transform bin/dsi_studio \
  fsl/bin/bet2 fsl/bin/mcflirt fsl/bin/slicetimer fsl/bin/fslstats; do
  test -x "/opt/engines/$program"
  if ldd "/opt/engines/$program" | grep "not found"; then exit 1; fi
done
for script in bet fslval imtest remove_ext; do test -x "/opt/engines/fsl/bin/$script"; done
