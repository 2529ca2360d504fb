#!/usr/bin/env bash
# Set up, then run the main job on 8 ranks (or on ARDN_RANKS). Arguments go to the app.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
"$root/scripts/setup.sh"
# shellcheck source=scripts/env.sh
. "$root/scripts/env.sh"
exec mpiexec -n "${ARDN_RANKS:-8}" python "$root/apps/convdiff.py" -snes_linesearch_type shell "$@"
