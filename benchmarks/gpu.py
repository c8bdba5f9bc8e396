"""Large fits on a CUDA device and on the processor: `python -m benchmarks.gpu`."""

import time

import numpy as np
import pandas as pd
import torch

from benchmarks.models import seek
from benchmarks.problems import PROBLEMS, sobol
from benchmarks.reports.intervals import ratio
from benchmarks.reports.summaries import markdown, spread

ROWS, SEEDS, NOISE = (300, 2000), range(5), 0.01


def _fit(rows: int, seed: int, device: str) -> dict[str, object]:
    function = PROBLEMS["hartmann6"].function
    X, test = sobol(rows, 6, seed), sobol(1000, 6, 99)
    y = function(X) + NOISE * np.random.default_rng(seed).normal(size=rows)
    start = time.perf_counter()
    model = seek(torch.tensor(X, device=device), torch.tensor(y[:, None], device=device), seed)
    with torch.no_grad():
        mean = model.posterior(torch.tensor(test, device=device)).mean[:, 0].cpu().numpy()
    seconds = time.perf_counter() - start
    error = np.sqrt(np.mean((mean - function(test)) ** 2))
    return {
        "problem": "hartmann6",
        "seed": seed,
        "model": device,
        "seconds": seconds,
        "error": error,
    }


def main() -> None:
    _fit(30, 0, "cuda")  # pays for the first calls
    print(f"{torch.cuda.get_device_name()}, against {torch.get_num_threads()} threads")
    table = []
    for rows in ROWS:
        fits = pd.DataFrame(_fit(rows, s, device) for s in SEEDS for device in ("cpu", "cuda"))
        table.append(
            {"rows": rows, "processor, seconds": spread(fits[fits["model"] == "cpu"]["seconds"])}
            | {f"{c}, GPU / processor": ratio(fits, c, "cuda", "cpu") for c in ("seconds", "error")}
        )
    print(markdown(table))


if __name__ == "__main__":
    main()
