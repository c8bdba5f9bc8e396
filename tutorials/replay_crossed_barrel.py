"""Replay a campaign on the measured crossed-barrel structures of Gongora et al. (2020).

    python tutorials/replay_crossed_barrel.py "Crossed barrel_dataset.csv"

Each step picks one untried design and is told one of its measurements. The file is in the
`datasets` folder of https://github.com/PV-Lab/Benchmarking.
"""

import argparse

import numpy as np
import pandas as pd
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models.transforms import Normalize
from gpytorch.mlls import ExactMarginalLogLikelihood

from seek_bo import SEEKGP

INPUTS, OUTCOME, START = ["n", "theta", "r", "t"], "toughness", 5

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path")
parser.add_argument("--steps", type=int, default=35)
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()
try:
    table = pd.read_csv(options.path, usecols=[*INPUTS, OUTCOME], dtype=float)
except (OSError, ValueError) as error:
    parser.error(f"cannot read {options.path}: {error}")

torch.manual_seed(options.seed)
measurements = table.sample(frac=1, random_state=options.seed).groupby(INPUTS)[OUTCOME]
means = measurements.mean()
ranks = means.rank(ascending=False, method="min").to_numpy(int)
X = torch.tensor(means.index.to_frame().to_numpy())
Y = torch.tensor(measurements.first().to_numpy()).unsqueeze(-1)
bounds = torch.stack(X.aminmax(dim=0))

tried = np.random.default_rng(options.seed).permutation(len(X))[:START].tolist()
print(
    f"{len(table)} measurements of {len(X)} designs. Best rank at the start: {ranks[tried].min()}"
)
for _ in range(min(options.steps, len(X) - START)):
    model = SEEKGP(X[tried], Y[tried], input_transform=Normalize(len(INPUTS), bounds=bounds))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    untried = np.setdiff1d(np.arange(len(X)), tried)
    with torch.no_grad():
        values = qLogNoisyExpectedImprovement(model, X[tried])(X[untried].unsqueeze(-2))
    pick = int(untried[values.argmax()])
    if ranks[pick] < ranks[tried].min():
        print(f"experiment {len(tried) + 1}: {X[pick].tolist()} has rank {ranks[pick]}")
    tried.append(pick)

best = min(tried, key=lambda index: ranks[index])
print(
    f"After {len(tried)} experiments, the best design tried ranks {ranks[best]} of {len(X)}: "
    f"mean toughness {means.iloc[best]:.1f}, against {means.max():.1f} for the best of all."
)
