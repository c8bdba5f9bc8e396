#!/usr/bin/env bash
# The runs behind every published figure. Add --rerun to redo the results of other commits.
set -euo pipefail
flags=("$@")
bench() { python -m benchmarks "$@" "${flags[@]}"; }
parts=("no "{categories,regions,warp,floors,outliers,"varying noise","learned priors",inflation})
parts+=("no "{additive,gaussian,periodic}" base")

bench campaigns
bench stopping
bench mapping --models seek stock sobol
bench mapping --seeds 4 --models nipv
bench windows
bench traps

bench tables --models seek stock mixed tuned forest hebo optuna random
bench tables --seeds 4 --models "${parts[@]}"
bench awkward
bench earlier
bench fidelities
bench failures
bench thresholds

bench few-points --seeds 6 --models stock tuned
bench few-points --models seek
bench few-points --max-points 200 --problems smooth nonstationary real \
    --models from-data kernel-only published warped map-saas gaussian gibbs deep attentive
bench optimization

bench paper
bench paper --full --problems analytic1 analytic2 \
    --models illustration published gaussian gibbs deep attentive
bench paper --full --problems analytic2 --models linear
bench paper --full --seeds 8 --problems analytic2 --models G-6 width-16 identity
bench paper --full --seeds 8 --problems rom --models published gaussian
bench protocols --problems analytic1 rom
bench protocols --seeds 5 --problems elevators

bench speed --jobs 1
bench sparse
bench soak

bench compact
bench report
