"""Bringing the state dicts of earlier releases up to date."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from seek_bo.model.part import ABSENT

# 2 named the parts of a member. 3 added the leaks of bounds and slots for levels of fidelity, and
# gave the plain kernel a trend. 4 added slots for drawn members, and blocks. 5 added the bump
# in the noise, the rough base and the network.
FORMAT = 5


def _members_from_format_1(
    members: Tensor, is_bump: Tensor, weights: Tensor, dim: int
) -> dict[str, Tensor]:
    """A member was `[log amplitude, log weight, log lengthscales, regions...]` in one row."""
    regions = is_bump.shape[-1]
    amplitude, weight, lengthscale, *rows = members.split([1, 1, dim] + [4 + 2 * dim] * regions, -1)
    state = {
        "level_log_amplitude": amplitude,
        "matern_log_weight": weight.masked_fill(weights.unsqueeze(-1) == 0, ABSENT),
        "matern_log_lengthscale": lengthscale,
    }
    for index, row in enumerate(rows):
        for kind, is_kind in [("bump", is_bump[..., index]), ("step", ~is_bump[..., index])]:
            pieces = (row * is_kind.unsqueeze(-1)).split([2, 1, 1, dim, dim], -1)
            on_logs, on_bias, *place = pieces
            effects = torch.cat([on_logs, torch.zeros_like(on_bias), on_bias], -1)
            names = ("effects", "log_sharpness", "centre", "shape")
            state |= {
                f"{kind}{index}_{k}": v for k, v in zip(names, [effects, *place], strict=True)
            }
    return state


def migrated(
    state: Mapping[str, Any], blank: Mapping[str, Tensor], prefix: str = ""
) -> dict[str, Any]:
    """`state` in today's format. `blank` has the values of the parts that it may lack."""
    state = dict(state)
    for key in [key for key in state if key.rpartition(".")[2] in ("format", "signature")]:
        state[key] = state[key].max()  # it has a batch shape if the state was spread over a batch
    if (found := int(state.get(f"{prefix}format", 1))) > FORMAT:
        raise ValueError(
            f"state_dict has format {found}; this release reads up to {FORMAT}. Upgrade seek-bo."
        )
    kernel = f"{prefix}covar_module."
    if found == 1 and f"{kernel}members" in state:
        weights, dim = state[f"{kernel}weights"], state[f"{kernel}lower"].shape[-1]
        old = (state.pop(f"{kernel}members"), state.pop(f"{kernel}is_bump"))
        new = _members_from_format_1(*old, weights, dim)
        # The detail was the last member in use.
        slots = torch.arange(1, weights.shape[-1] + 1, device=weights.device)
        is_last = slots == weights.count_nonzero(-1).unsqueeze(-1)
        new["is_detail"] = is_last & state[f"{kernel}is_fitted"].unsqueeze(-1)
        new["is_category"] = torch.zeros_like(state[f"{kernel}lower"], dtype=torch.bool)
        state |= {kernel + name: value for name, value in new.items()}
    if found < FORMAT and any(key.startswith(kernel) for key in state):
        state = {prefix + name: value for name, value in blank.items()} | state
        state[f"{prefix}format"] = blank["format"]
    return state


def check_configuration(
    own: Mapping[str, Tensor], state: Mapping[str, Any], strict: bool, prefix: str = ""
) -> None:
    """Refuse the state of another kernel, before any of it is used."""
    kernel, noise = f"{prefix}covar_module.", f"{prefix}likelihood."
    odd = list(own.keys() ^ state.keys() if strict else state.keys() - own.keys())
    is_unfitted = not own.get(f"{kernel}is_fitted", torch.tensor(True)).all()
    if is_unfitted and any(key.startswith(noise) for key in state):
        # Noise without its kernel would pass for a trained model.
        odd += {f"{kernel}weights"} - state.keys()
    for key in own.keys() & state.keys():
        if own[key].shape != state[key].shape or (
            key.endswith((".signature", ".is_category"))
            and (own[key].cpu() != state[key].cpu()).any()
        ):
            odd.append(key)
    # A `SEEKKernel` fills in its own detail, for the hosts that are not ours.
    if odd := [key for key in odd if key.startswith(kernel) and ".detail." not in key]:
        raise ValueError(
            f"state_dict comes from another configuration: {min(odd)} does not match. Use the "
            "same configuration, members, regions, cat_dims, tasks, fidelities, blocks, kernel, "
            "inputs and outputs. If it is another model's, train this one with fit_gpytorch_mll."
        )
