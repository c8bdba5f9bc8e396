# %% [markdown]
# # Reading an explanation
# Each figure is saved as a page. In a notebook, `figure.show()` draws it in place.

# %%
import os
from pathlib import Path

import numpy as np
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models.transforms import Normalize
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.interpolate import RegularGridInterpolator
from torch.quasirandom import SobolEngine

from seek_bo import SEEKGP, Explanation, SEEKKernel, explain

QUICK = bool(os.environ.get("SMOKE_TEST"))


def fit(model: SEEKGP) -> SEEKGP:
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def save(explanation: Explanation, name: str) -> None:
    print(f"{name}: {explanation.summary}")
    for kind, figure in {**explanation.figures, "effects": explanation.effect_figure}.items():
        figure.write_html(f"{name}-{kind}.html", include_plotlyjs="directory")


# %% [markdown]
# ## The paper's illustration
# A slow wave carries a fast one, which fades out near x = 0.4. With a Gaussian, a periodic and a
# Matern base kernel, `shares` shows which one the model leans on at each x, and `parts` and
# `covariance` show what a measurement at x = 0.9 says about the other places.

# %%
X = SobolEngine(1, scramble=True, seed=0).draw(50, dtype=torch.float64)
Y = (torch.sin(5 * X) + torch.cos(10 * X)) / 3.94 + 1.435 * (X - 0.4) ** 2 * torch.cos(100 * X)
kernel = SEEKKernel.published(1, base_kernels=["gaussian", "periodic", "matern52"], width=4)
model = fit(SEEKGP(X, Y, covar_module=kernel, restarts=2 if QUICK else 32))
save(explain(model, X, names=["x"], point=[0.9]), "illustration")

# %% [markdown]
# ## Terrain
# This reads Mount St. Helens if `helens.npy` is in the folder that `SEEK_BO_DATA` names (the
# benchmarks page says where to get it). Otherwise it invents a winding ridge. On many rows
# the default may keep some of the paper's networks. `weights` then maps the weight `w(x)` that
# each has learned, which is large where the ground is rough.

# %%
file = Path(os.environ.get("SEEK_BO_DATA", ".")) / "helens.npy"
rows = 80 if QUICK else 400 if file.is_file() else 200
unit = SobolEngine(2, scramble=True, seed=0).draw(rows, dtype=torch.float64)
if file.is_file():
    grid = np.linspace(0, 1, 100)
    terrain = RegularGridInterpolator((grid, grid), np.load(file).astype(float))
    height = torch.tensor(terrain(unit.numpy()))
else:
    print("No helens.npy: using an invented ridge.")
    east, north = unit.mT
    ridge = torch.exp(-(((north - 0.5 - 0.25 * torch.sin(6 * east)) / 0.13) ** 2))
    height = 100 + 20 * east + ridge * (300 + 120 * torch.sin(23 * east) * torch.cos(19 * north))
X = 100 * unit
model = fit(SEEKGP(X, height[:, None], input_transform=Normalize(2)))
result = explain(model, X, names=["grid row", "grid column"], outcome="height")
save(result, "terrain")

# %% [markdown]
# A *lengthscale* is how far you can move before the function looks new, in the input's units.
# The *amplitude* is how much it tends to vary, in the outcome's units. The function is steep
# where the first is short or the second is large. The table has both for each row.

# %%
print(result.frame.filter(regex="grid|amplitude").describe().round(1).to_string())
