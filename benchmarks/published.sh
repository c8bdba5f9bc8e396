#!/usr/bin/env bash
# The runs behind every published figure. Results that are still current are not run again.
set -euo pipefail
bench() { python -m benchmarks "$@"; }
main="nonstationary branin hartmann3 hartmann6 gp-draw linear"
hartmann=(hartmann{3,6}", noise "{0,0.05,0.2})
parts=("no "{categories,regions,warp,floors,outliers,"varying noise","learned priors",inflation})
parts+=("no "{additive,gaussian,periodic}" base")

bench tables --seeds 10 --models seek stock mixed tuned forest hebo optuna random
bench tables --seeds 2 --models "${parts[@]}"
bench awkward

bench earlier --models alone seek shuffled
bench earlier --seeds 16 --models alone seek shuffled --problems buchwald_hartwig nmt
bench earlier --seeds 2 --models multitask
bench failures
bench fidelities
bench thresholds

bench few-points --seeds 6 --models stock tuned
bench few-points --seeds 3 --models seek
bench few-points --seeds 3 --max-points 200 --problems smooth nonstationary real \
    --models from-data kernel-only published warped map-saas gaussian gibbs deep attentive

bench optimization --seeds 20 --models seek stock --problems "${hartmann[@]}"
bench optimization --seeds 4 --models seek stock from-data kernel-only --problems noisy
bench optimization --seeds 24 --models stock tuned --problems hartmann6
bench optimization --seeds 8 --models stock tuned optuna random --problems $main
bench optimization --seeds 3 --models seek stock tuned optuna random \
    --problems smooth nonstationary unseen
bench optimization --seeds 3 --models warped --problems $main

bench paper --seeds 5 --problems analytic1 analytic2 volcano hartmann6 rom
bench paper --seeds 3 --problems elevators pumadyn
bench paper --full --problems analytic1 analytic2 \
    --models illustration published gaussian gibbs deep attentive
bench paper --full --problems analytic2 --models linear
bench paper --full --seeds 8 --problems analytic2 --models G-6 width-16 identity
bench paper --full --seeds 8 --problems rom --models published gaussian
bench paper --effort 4 --seeds 3 --problems volcano --models published gaussian attentive
bench paper --effort 4 --seeds 3 --problems hartmann6 --models published gaussian gibbs
bench paper --effort 16 --seeds 3 --problems volcano hartmann6 \
    --models published gaussian gibbs deep attentive
bench paper --effort 16 --seeds 3 --problems volcano --models G-6 width-16 linear sinh cosh identity
for effort in 4 16; do
    bench paper --effort $effort --seeds 3 --problems elevators --models published gaussian
    bench paper --effort $effort --seeds 2 --problems pumadyn --models published gaussian
done
bench speed --jobs 1
bench sparse
bench soak --models seek
bench soak --seeds 100 --models stock

bench compact
bench report
