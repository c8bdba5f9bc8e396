"""Bringing the state dicts of earlier releases up to date."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import torch
from torch import Tensor

from seek_bo.kernel.seek import PLAIN, PLAIN_STRETCH, PlainKernel, signature_of
from seek_bo.model.part import ABSENT

# 2 named the parts of a member. 3 added the leaks of bounds and slots for levels of fidelity, and
# gave the plain kernel a trend. 4 added slots for drawn members, and blocks. 5 added the bump
# in the noise, the rough base and the network. 6 added the noise of rounding, and the noise
# over which a warp is averaged.
FORMAT = 6
# A nugget's raw variance at which it is far below rounding error.
NO_NUGGET = -3.0


@runtime_checkable
class Upgradable(Protocol):
    """A kernel, which may be loaded by a host that is not ours."""

    def upgrade(self, state: dict[str, Any], prefix: str) -> None:
        """Bring its own entries of `state` up to date."""


def upgrade_plain_kernel(kernel: PlainKernel, state: dict[str, Any], prefix: str) -> None:
    if (signature := state.get(f"{prefix}signature")) is not None:
        state[f"{prefix}signature"] = signature.max()  # the state may be spread over a batch
    found = int(state.get(f"{prefix}signature", kernel.signature))
    # Before format 3 the default had regions, and a state brings its own kind back.
    for kind in PLAIN if kernel._is_default and found != int(kernel.signature) else ():
        if found == signature_of("exp", "normalised", kind, None, "matern52"):
            other = PlainKernel(kernel.ard_num_dims, kernel.batch_shape, functions=kind)
            kernel.functions = other.functions.to(kernel.device, kernel.dtype).train(
                kernel.training
            )
            kernel.signature.fill_(found)
    # Format 1 had no nugget, and its raw lengthscales were not stretched.
    lengthscale = f"{prefix}base_kernels.0.raw_lengthscale"
    nugget = f"{prefix}detail.raw_variance"
    if kernel.detail is not None and lengthscale in state and nugget not in state:
        state[lengthscale] = state[lengthscale] / PLAIN_STRETCH
        state |= kernel.detail.state_dict(prefix=f"{prefix}detail.")
        state[nugget] = torch.full_like(kernel.detail.raw_variance, NO_NUGGET)


def lacks_parts(state: Mapping[str, Any], prefix: str) -> bool:
    return f"{prefix}weights" in state and f"{prefix}absorbed_share" not in state


def add_parts(state: dict[str, Any], prefix: str, blank: dict[str, Tensor], members: int) -> None:
    """Give an ensemble the parts that it lacks, and from format 4 on the slots for draws."""
    slots = blank["weights"].shape[-1]
    old_slots = members + 1
    if state[f"{prefix}weights"].shape[-1] not in (old_slots, slots):
        return  # from another configuration, which the load then names
    axis = blank["weights"].dim() - 1
    for name, new in blank.items():
        old = state.setdefault(prefix + name, new)
        if old.shape != new.shape and old.dim() > axis and old.shape[axis] == old_slots:
            spare = new.narrow(axis, old_slots, slots - old_slots).to(old)
            if spare.shape[axis + 1 :] == old.shape[axis + 1 :]:
                state[prefix + name] = torch.cat([old, spare], axis)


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
