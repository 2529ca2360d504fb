# What the scripts share: messages, Debian's packages as root or through sudo, and conda-forge's.
# shellcheck shell=bash
say() { echo "ardn-petsc: $*" >&2; }
fail() {
  say "$*"
  exit 1
}

as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }

can_apt() { command -v apt-get >/dev/null && { [ "$(id -u)" = 0 ] || command -v sudo >/dev/null; }; }

apt_install() {
  local package missing=()
  for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  can_apt || fail "please install the equivalent of these Debian packages: ${missing[*]}"
  as_root apt-get update -qq &&
    as_root env DEBIAN_FRONTEND=noninteractive \
      apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

conda_program() { command -v micromamba || command -v mamba || command -v conda; }

conda_create() { # FOLDER PACKAGE...
  "$(conda_program)" create -y -q -p "$1" --override-channels -c conda-forge \
    'petsc=*=real*' petsc4py mpi4py numpy pip "${@:2}" >/dev/null
}
