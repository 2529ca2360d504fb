#!/usr/bin/env bash
# Set up, then run the tests side by side. Arguments go to pytest; `-n 0` runs them one by one.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/setup.sh --dev
# shellcheck source=scripts/env.sh
. scripts/env.sh
exec python -m pytest -n auto --dist worksteal "$@"
