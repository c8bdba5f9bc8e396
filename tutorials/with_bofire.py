# %% [markdown]
# # SEEK in BoFire
# BoFire's registry takes a whole model, so the outcome's warp and bounds come too. A surrogate
# there is a data model and a class that fits it. This needs `bofire[optimization]`.

# %%
from typing import Literal

import bofire.strategies.api as strategies
import bofire.surrogates.api as surrogates
import pandas as pd
from bofire.data_models.domain.api import Domain
from bofire.data_models.features.api import ContinuousInput, ContinuousOutput
from bofire.data_models.strategies.api import SoboStrategy
from bofire.data_models.surrogates.api import BotorchSurrogates
from bofire.data_models.surrogates.trainable_botorch import TrainableBotorchSurrogate as DataModel
from bofire.surrogates.botorch import TrainableBotorchSurrogate
from botorch.fit import fit_gpytorch_mll
from gpytorch.mlls import ExactMarginalLogLikelihood

from seek_bo import SEEKGP


class SEEKSpec(DataModel):
    type: Literal["SEEKSpec"] = "SEEKSpec"

    @classmethod
    def is_output_implemented(cls, my_type):
        return issubclass(my_type, ContinuousOutput)


@surrogates.register(SEEKSpec)
class SEEKSurrogate(TrainableBotorchSurrogate):
    def _fit_botorch(self, tX, tY, input_transform=None, outcome_transform=None, **kwargs):
        self.model = SEEKGP(
            tX, tY, input_transform=input_transform, outcome_transform=outcome_transform
        )
        fit_gpytorch_mll(ExactMarginalLogLikelihood(self.model.likelihood, self.model))


domain = Domain(
    inputs=[ContinuousInput(key="heat", bounds=(20, 120))], outputs=[ContinuousOutput(key="gain")]
)
specs = BotorchSurrogates(surrogates=[SEEKSpec(inputs=domain.inputs, outputs=domain.outputs)])
strategy = strategies.map(SoboStrategy(domain=domain, surrogate_specs=specs, seed=0))

# %%
batch = pd.DataFrame({"heat": [25.0, 50, 70, 115]})
for _ in range(5):
    strategy.tell(batch.assign(gain=100 - (batch["heat"] - 85) ** 2 / 50))
    batch = strategy.ask(1)[["heat"]]
print(f"Best heat: {strategy.experiments.set_index('heat')['gain'].idxmax():.0f}")
