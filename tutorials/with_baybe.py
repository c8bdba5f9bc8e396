# %% [markdown]
# # SEEK in BayBE
# BayBE shows its kernel factory the measurements, so the factory can run SEEK's search on them.
# This needs `baybe`.

# %%
import os

import torch
from baybe import Campaign, active_settings
from baybe.parameters import NumericalDiscreteParameter
from baybe.recommenders import BotorchRecommender, TwoPhaseMetaRecommender
from baybe.searchspace import SearchSpace
from baybe.surrogates import GaussianProcessSurrogate
from baybe.targets import NumericalTarget
from botorch.models.transforms import Normalize

from seek_bo import SEEKKernel


def seek_kernel(searchspace, objective, measurements):
    X = torch.tensor(searchspace.transform(measurements, allow_extra=True).to_numpy(float))
    Y = torch.tensor(measurements[[objective.targets[0].name]].to_numpy(float))
    scaling = Normalize(X.shape[1], bounds=torch.tensor(searchspace.scaling_bounds.to_numpy(float)))
    return SEEKKernel.from_data(X, Y, input_transform=scaling)


space = SearchSpace.from_product([NumericalDiscreteParameter("heat", range(20, 121, 5))])
surrogate = GaussianProcessSurrogate(kernel_or_factory=seek_kernel)
recommender = TwoPhaseMetaRecommender(recommender=BotorchRecommender(surrogate_model=surrogate))
campaign = Campaign(space, NumericalTarget("gain").to_objective(), recommender)

# %%
active_settings.random_seed = 0
for _ in range(3 if os.environ.get("SMOKE_TEST") else 4):
    batch = campaign.recommend(batch_size=3)
    campaign.add_measurements(batch.assign(gain=100 - (batch["heat"] - 85) ** 2 / 50))
print("Best heat:", campaign.measurements.set_index("heat")["gain"].idxmax())
