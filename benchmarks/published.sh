#!/usr/bin/env bash
# The runs behind every published figure. Results that are still current are not run again.
set -euo pipefail
bench() { python -m benchmarks "$@"; }
main="nonstationary branin hartmann3 hartmann6 gp-draw linear"

bench few-points --seeds 6 --models seek stock tuned
bench few-points --seeds 3 --max-points 200 --problems smooth nonstationary real \
    --models kernel-only seek-stationary published warped map-saas gaussian gibbs deep attentive

bench optimization --seeds 24 --models seek stock tuned --problems hartmann6
bench optimization --seeds 8 --models seek stock tuned optuna random --problems $main
bench optimization --seeds 3 --models seek stock tuned optuna random --problems unseen hartmann6-in-20
bench optimization --seeds 3 --models warped seek-stationary --problems $main
bench optimization --seeds 60 --models seek stock tuned random --problems real
bench optimization --seeds 3 --problems ax

bench paper --seeds 5 --problems analytic1 analytic2 volcano hartmann6 rom
bench paper --seeds 3 --problems elevators pumadyn
bench speed --jobs 1
bench sparse
bench soak

bench compact
bench report
