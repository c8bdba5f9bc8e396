# %% [markdown]
# # Parallel trials on Dask
# Whenever a worker comes free, Ax gives it a new trial that takes the running ones into account.
# This needs `dask[distributed]`.

# %%
import os
import time

import distributed
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig

from seek_bo.ax import get_generation_strategy

WORKERS = 3
TRIALS = 9 if os.environ.get("SMOKE_TEST") else 24


def simulate(x: float, y: float) -> float:
    time.sleep(0.1 + x / 2)  # trials end out of order
    return (x - 0.3) ** 2 + abs(y - 0.6)


client = Client(random_seed=0)
client.configure_experiment([RangeParameterConfig(name, (0.0, 1.0), "float") for name in "xy"])
client.configure_optimization(objective="-loss")
client.set_generation_strategy(get_generation_strategy(batch_size=WORKERS, seed=0))

# %% [markdown]
# The workers here are threads. For a real cluster, use `distributed.Client("tcp://...")`.

# %%
running, started = {}, 0
with distributed.Client(
    n_workers=WORKERS, threads_per_worker=1, processes=False, dashboard_address=None
) as cluster:
    while running or started < TRIALS:
        if free := min(WORKERS - len(running), TRIALS - started):
            for index, point in client.get_next_trials(free).items():
                running[cluster.submit(simulate, pure=False, **point)] = index
                started += 1
        for future in distributed.wait(list(running), return_when="FIRST_COMPLETED").done:
            index = running.pop(future)
            if future.status == "finished":
                client.complete_trial(index, {"loss": future.result()})
            else:
                client.mark_trial_failed(index)

print(f"Best of {started} trials:", client.get_best_parameterization()[0])
