# %% [markdown]
# # Parallel trials on Dask
# Whenever a worker comes free, Ax gives it a new trial that allows for the running ones. Our
# simulation runs out of memory on a fine mesh, which kills its worker. This needs
# `dask[distributed]`.

# %%
import logging
import os
import time

import dask
import distributed
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig

from seek_bo.ax import get_generation_strategy

WORKERS = 3
TRIALS = 12 if os.environ.get("SMOKE_TEST") else 24


def simulate(mesh: float, damping: float) -> float:
    time.sleep(0.1 + mesh / 4)  # trials end out of order
    if mesh > 0.75:
        os._exit(1)
    return (mesh - 0.55) ** 2 + abs(damping - 0.3)


client = Client(random_seed=0)
parameters = [RangeParameterConfig(name, (0.0, 1.0), "float") for name in ("mesh", "damping")]
client.configure_experiment(parameters)
client.configure_optimization(objective="-loss")
client.set_generation_strategy(get_generation_strategy(batch_size=WORKERS, seed=0))

# %% [markdown]
# Dask replaces a worker that dies, and would try its task three more times. Here it reports the
# death at once. We mark that trial as failed, and SEEK
# [learns where that happens](../evidence.md#failed-runs). If your workers die for reasons of
# their own, let Dask retry.


# %%
def run(cluster: distributed.Client) -> None:
    running, started = {}, 0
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


# %% [markdown]
# These workers are local processes. For other machines, use `distributed.Client("tcp://...")`.

# %%
if __name__ == "__main__":
    dask.config.set({"distributed.scheduler.allowed-failures": 0})
    with distributed.Client(
        n_workers=WORKERS,
        threads_per_worker=1,
        dashboard_address=None,
        silence_logs=logging.CRITICAL,
    ) as cluster:
        run(cluster)
    trials = client.summarize()
    print(
        "Workers that died:",
        (trials["trial_status"] == "FAILED").sum(),
        "in",
        len(trials),
        "trials",
    )
    best = client.get_best_parameterization()[0]
    print("The best:", {name: round(value, 2) for name, value in best.items()})
