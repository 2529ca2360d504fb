#!/usr/bin/env bash
# Run the main job, a rescue, the diagnosis and a saved solution across three hosts, with Open MPI.
#
# Each host is a network namespace with its own name, /dev/shm and work folder, and they talk by
# TCP. They share only the installed software. All of it lives in namespaces that end with this
# script. The exit status is 77 where namespaces may not be made.
set -euo pipefail
script=$(realpath "$0")
root=$(dirname "$(dirname "$script")")
# shellcheck source=scripts/system.sh
. "$root/scripts/system.sh"
network=10.77.0 # exists only within the namespaces
hosts=(1 2 3)
work=/run/ardn/work

on_host() { # ADDRESS COMMAND...: what ssh would do
  local host=host${1##*.}
  exec ip netns exec "$host" unshare --uts --mount sh -ec "
    hostname $host
    mount -t tmpfs shm /dev/shm
    mount --bind /run/ardn/$host $work
    cd $work
    export TMPDIR=$work/tmp
    ${*:2}"
}

make_hosts() {
  mount -t tmpfs run /run
  mkdir -p "$work"
  ip link set lo up
  ip link add switch up type bridge
  for n in "${hosts[@]}"; do
    mkdir -p "/run/ardn/host$n/tmp"
    ip netns add "host$n"
    ip link add "port$n" up master switch type veth peer name eth0 netns "host$n"
    ip -n "host$n" address add "$network.$n/24" dev eth0
    ip -n "host$n" link set eth0 up
    ip -n "host$n" link set lo up
  done
}

run() { # STATUS RANKS_ON_EACH ARGUMENTS...: run Python on all hosts, from the first
  local status=0 places
  places=$(printf "$network.%s:$2," "${hosts[@]}")
  output=$(timeout 200 "$script" --on "$network.1" mpiexec --host "${places%,}" \
    -n $(($2 * ${#hosts[@]})) --bind-to none --mca mpi_yield_when_idle 1 \
    --mca plm_rsh_agent "'$script --on'" --mca plm_rsh_no_tree_spawn 1 --mca pml ob1 \
    --mca btl self,tcp --mca btl_tcp_if_include eth0 --mca oob_tcp_if_include eth0 \
    "$VIRTUAL_ENV/bin/python" "$(printf '%q ' "${@:3}")" 2>&1 </dev/null) || status=$?
  [ "$status" = "$1" ] || fail "exit status $status, not $1, from ${*:3}:"$'\n'"$output"
}

expect() { # WHAT PATTERN
  grep -Eq "$2" <<<"$output" || fail "$1: nothing matches '$2' in:"$'\n'"$output"
  say "across hosts: $1"
}

only_on_first_host() { # FILE
  [ "$(echo /run/ardn/host*/"$1")" = "/run/ardn/host1/$1" ] || fail "$1 is not on host1 alone"
}

check() {
  run 0 1 -c 'import os; from mpi4py import MPI; print(*MPI.COMM_WORLD.allgather(os.uname()[1]))'
  expect "three hosts take part" 'host1 host2 host3'

  local job=("$root/apps/convdiff.py" -convdiff_c 140 -snes_linesearch_type shell)
  run 0 2 "${job[@]}" -snes_grid_sequence 2 -ardn_save u.bin -snes_linesearch_ardn_history steps.csv
  expect "the main job" 'max error +[1-9]\.[0-9]+e-04'
  only_on_first_host u.bin
  only_on_first_host steps.csv

  run 0 1 "${job[@]}" -da_refine 2 -ardn_load u.bin -snes_max_it 1 -snes_atol 1e-3
  expect "a saved solution, read by other ranks" 'max error +[1-9]\.[0-9]+e-04'

  echo "-snes_linesearch_type bt" >/run/ardn/host1/options
  run 0 1 -m ardn_petsc --rescue "$root/apps/liquid_crystal.py" -options_file options
  expect "a rescue, with options from the first host" 'rescued solve 1'
  expect "its answer" 'distance from an even twist [1-9]\.[0-9]e-0[56]'

  run 1 1 "$root/apps/cavity.py" -cavity_grashof 1e6 -snes_max_it 3 -snes_linesearch_ardn_diagnose
  expect "the diagnosis" 'Where: .* vorticity at \(i=[0-9]+, j=[0-9]+\)'
}

case ${1:-} in
  --on) on_host "${@:2}" ;;
  --within)
    # shellcheck source=scripts/env.sh
    . "$root/scripts/env.sh"
    make_hosts
    [[ $(mpiexec --version 2>&1) =~ Open\ ?(MPI|RTE) ]] || fail "this check needs Open MPI"
    check
    ;;
  *)
    apt_install iproute2
    if ! unshare --net --mount ip link add probe type veth 2>/dev/null; then
      say "network namespaces may not be made here"
      exit 77
    fi
    exec unshare --net --mount --pid --fork --kill-child --mount-proc "$script" --within
    ;;
esac
