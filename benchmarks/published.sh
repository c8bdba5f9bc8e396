#!/usr/bin/env bash
# The runs behind every published figure. Add --rerun to redo the results of other commits.
set -euo pipefail
flags=("$@")
bench() { python -m benchmarks "$@" "${flags[@]}"; }

# Ax's `quality` compiles a program at each trial. This makes that quicker, and changes no method.
XLA_FLAGS="--xla_backend_optimization_level=0 --xla_cpu_multi_thread_eigen=false" bench search
bench hartmann --models seek from-data stock
bench hartmann --seeds 20 --models "seek in Ax" "stock in Ax"
bench ordinary
bench earlier
bench earlier --seeds 10 --problems lcbench decades --models seek stock 30
bench stopping --models seek --seeds 10 --problems suite
bench stopping --models seek --seeds 30 --problems hartmann6
bench stopping --models seek --problems tables
bench mapping --models seek
bench mapping --models seek --seeds 7 --problems smooth
bench mapping --seeds 10 --models stock sobol
bench laboratory
bench laboratory --seeds 8 --problems held randomised "no effect"
bench knowledge
bench knowledge --seeds 20 --problems lda_grid nmt_sw_en

bench tables --models seek
bench tables --seeds 10 --models stock mixed tuned forest hebo optuna random

bench few-points --max-points 200 --models seek
bench few-points --seeds 6 --problems smooth nonstationary unseen real --models stock tuned
bench few-points --seeds 10 --problems cliffs --models seek stock tuned

bench many-points

bench paper --models seek
bench paper --seeds 10 --problems hartmann6 --models seek published gaussian gibbs deep attentive
bench paper --seeds 5 --models illustration published gaussian gibbs deep attentive \
    G-3 G-6 PE-1 H-3 sinh cosh identity width-16 tanh linear
bench paper --full --problems analytic1 analytic2 \
    --models illustration published gaussian gibbs deep attentive
bench paper --full --problems analytic2 --models linear
bench paper --full --seeds 8 --problems analytic2 --models G-6 width-16 identity
bench paper --full --seeds 8 --problems rom --models published gaussian

bench speed --jobs 1
bench speed --jobs 1 --seeds 10 --problems ax-formulas

bench compact
bench report
