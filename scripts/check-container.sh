#!/usr/bin/env bash
# Build an image and run the demo in it: as a user id that the image does not know, with no
# network, no home and read-only scans.
#
# Usage: scripts/check-container.sh [slim|full]
#   BASE_IMAGE     the Dockerfile's argument
#   ENGINE         docker or buildah (default: docker if its engine answers); buildah needs root
#   ANIMALS        how many the demo has (default: 6)
#   BUILD_OPTIONS  more options for the build, such as a proxy's certificates
#   RUN_OPTIONS    more options for each run
set -euo pipefail
cd "$(dirname "$0")/.."

target=${1:-slim}
image=localhost/aidamri-bids:$target
user=54321:54321
slim_limit_bytes=1500000000
read -ra build_options <<<"${BUILD_OPTIONS:-}"
read -ra run_options <<<"${RUN_OPTIONS:-}"
build_options+=(--target "$target" --tag "$image" ${BASE_IMAGE:+--build-arg "BASE_IMAGE=$BASE_IMAGE"})

folder=$(mktemp -d)
mkdir "$folder/out"
chmod 755 "$folder"
chmod 777 "$folder/out"
run_options+=(--user "$user" --env HOME=/nonexistent --env NUMBA_DEBUG_CACHE=1 --volume "$folder/out:/out")

fail() {
  echo "FAILED: $1 The run's files are in $folder." >&2
  exit 1
}

if [[ ${ENGINE:-docker} == docker ]] && docker info >/dev/null 2>&1; then
  docker build "${build_options[@]}" .
  size_bytes=$(docker run --rm --entrypoint du "$image" -sxb / | cut -f1)
  inside() {
    docker run --rm --network none --read-only --tmpfs /tmp "${run_options[@]}" \
      --entrypoint "$1" "$image" "${@:2}"
  }
elif command -v buildah >/dev/null; then
  export BUILDAH_ISOLATION=chroot
  # Its default limits are higher than a nested container may ask for.
  limits=(--ulimit nofile=4096:4096 --ulimit nproc=4096:4096)
  buildah bud --layers "${limits[@]}" "${build_options[@]}" .
  container=$(buildah from "${limits[@]}" --pull-never "$image")
  trap 'buildah rm "$container" >/dev/null' EXIT
  size_bytes=$(du -sxb "$(buildah mount "$container")" | cut -f1)
  # chroot isolation has no network option of its own.
  inside() { unshare --net buildah run "${run_options[@]}" "$container" -- "$@"; }
else
  fail "Neither a Docker engine nor buildah is available."
fi

echo "Size of $image: $((size_bytes / 1000000)) MB"
[[ $target != slim ]] || ((size_bytes < slim_limit_bytes)) || fail "slim is over 1.5 GB."

inside sh -c 'ls /opt/aidamri/caches/fonts/fontlist*.json' >/dev/null || fail "No font list."
inside aidamri-tools demo /out/demo --animals "${ANIMALS:-6}" --simulate-only >"$folder/log"
writable_options=("${run_options[@]}")
run_options+=(--volume "$folder/out/demo/bids:/out/demo/bids:ro")
inside aidamri-tools demo /out/demo --animals "${ANIMALS:-6}" 2>&1 | tee -a "$folder/log" |
  grep -v '^\[cache\]' || fail "The demo stopped."
[[ -s $folder/out/demo/derivatives/group.html ]] || fail "The demo wrote no group report."
grep -q 'data loaded from' "$folder/log" || fail "No kernel came from the image's cache."
! grep 'data saved to' "$folder/log" || fail "Kernels were compiled again."

if [[ $target == full ]]; then
  inside aidamri-bids /out/demo/bids /out/paper participant --participant-label 01 \
    --preset paper --segmentations parentalSplit --streamlines 10000 |
    grep -v '^\[cache\]' || fail "The paper's engines stopped."
fi

# The files belong to the container's user.
run_options=("${writable_options[@]}")
inside find /out -mindepth 1 -delete
rm -rf "$folder"
echo "$image passed."
