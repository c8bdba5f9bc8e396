# %% [markdown]
# # SEEK in BayBE
# BayBE takes a kernel and fits it in the stock way, so this is the kernel-only route.
# This needs `baybe`.

# %%
import os

from baybe import Campaign
from baybe.parameters import NumericalDiscreteParameter
from baybe.recommenders import BotorchRecommender, TwoPhaseMetaRecommender
from baybe.searchspace import SearchSpace
from baybe.surrogates import GaussianProcessSurrogate
from baybe.targets import NumericalTarget
from baybe.utils.random import set_random_seed

from seek_bo import SEEKKernel

space = SearchSpace.from_product([NumericalDiscreteParameter("heat", range(20, 121, 5))])
kernel = SEEKKernel(ard_num_dims=len(space.comp_rep_columns))
recommender = BotorchRecommender(surrogate_model=GaussianProcessSurrogate(kernel_or_factory=kernel))
campaign = Campaign(
    space, NumericalTarget("gain").to_objective(), TwoPhaseMetaRecommender(recommender=recommender)
)

# %%
set_random_seed(0)
for _ in range(3 if os.environ.get("SMOKE_TEST") else 4):
    batch = campaign.recommend(batch_size=3)
    campaign.add_measurements(batch.assign(gain=100 - (batch["heat"] - 85) ** 2 / 50))
print("Best heat:", campaign.measurements.set_index("heat")["gain"].idxmax())
