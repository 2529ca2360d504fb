#!/usr/bin/env bash
# Build the Dockerfile's targets with no container engine and no image registry, and run the main
# job in each: as a user that the image does not know, on a read-only file system. Needs root.
#
#   scripts/check_images.sh [debian] [mpich]      (default: both; mpich takes 10 to 20 minutes)
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/system.sh
. scripts/system.sh
[ "$(id -u)" = 0 ] || fail "run this as root"
apt_install buildah mmdebstrap jq
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
base=localhost/ardn-base

make_base() { # from this machine's own apt sources, trusting what this machine trusts
  local container sources
  mapfile -t sources < <(find /etc/apt -name debian.sources -o -name sources.list -size +0)
  container=$(buildah from scratch)
  # shellcheck disable=SC1091
  mmdebstrap --quiet --variant=minbase --include=ca-certificates \
    "$(. /etc/os-release && echo "$VERSION_CODENAME")" "$(buildah mount "$container")" "${sources[@]}"
  buildah copy -q "$container" /etc/ssl/certs/ca-certificates.crt /etc/ssl/host.crt
  buildah config --env PIP_CERT=/etc/ssl/host.crt \
    --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
  buildah commit -q --rm "$container" "$base"
}

run_read_only() { # IMAGE
  local container root settings command status=0
  mapfile -t settings < <(buildah inspect --type image "$1" | jq -r '.OCIv1.config.Env[]')
  mapfile -t command < <(buildah inspect --type image "$1" | jq -r '.OCIv1.config.Cmd[]')
  container=$(buildah from "$1")
  root=$(buildah mount "$container")
  cp /etc/hosts "$root/etc/hosts"
  # shellcheck disable=SC2016 # the inner shell expands these
  timeout 600 unshare --mount bash -ec '
    mount --bind "$0" "$0" && mount -o remount,bind,ro "$0"
    for folder in dev proc sys; do mount --rbind "/$folder" "$0/$folder"; done
    exec chroot --userspec=54321:54321 "$0" env -i HOME=/ "$@"
  ' "$root" "${settings[@]}" "${command[@]}" || status=$?
  buildah rm "$container" >/dev/null
  return "$status"
}

buildah inspect --type image "$base" >/dev/null 2>&1 || make_base
[ $# -gt 0 ] || set -- debian mpich
for target in "$@"; do
  buildah build --layers --build-arg "BASE=$base" --target "$target" -t "localhost/ardn-$target" .
  output=$(run_read_only "localhost/ardn-$target" 2>&1) || fail "the job failed in $target: $output"
  tail -n 4 <<<"$output"
  grep -q 'max error 3.176e-03' <<<"$output" || fail "wrong result in $target"
  say "the image $target works"
done
