#!/usr/bin/env bash
# Sets this machine up if needed, then runs a case: ./run_case.sh [CASE] [options]
set -euo pipefail
checkout=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")

"$checkout/scripts/setup.sh"
export PATH="$checkout/.venv/bin:$PATH"
exec python -P -m ionweave run "$@"
