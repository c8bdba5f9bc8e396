"""The default model's kernel: a weighted sum of SEEK kernels, each as in `member.py`."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import torch
from botorch.sampling.pathwise.features.generators import GenKernelFeatures
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.kernel.batching import BatchedKernel, broadcast_inputs
from seek_bo.kernel.lengthscales import typical_lengthscales, without_nuggets
from seek_bo.kernel.pathwise import nystrom, scattered
from seek_bo.model import migrations
from seek_bo.model.coupling import MAX_TASKS, Sources
from seek_bo.model.member import LEVEL, Members, Side, Values
from seek_bo.model.part import ABSENT, Base, Part
from seek_bo.model.parts import BLOCKS, MATERN, catalogue, for_tasks
from seek_bo.model.points import Pairs, Points
from seek_bo.model.warp import not_gaussian

# Slots for drawn members. This is part of the stored format.
DRAWS = 10
# Entries of a matrix above which the members are evaluated one by one, to bound the memory.
TOGETHER = 100_000

# Members that are evaluated together, with their weights, and then at some points.
Group = tuple[Members, Tensor]
Sides = list[Side]


class EnsembleKernel(BatchedKernel):
    """Its state is set by a search, not by gradients, so it is held in buffers.

    Attributes:
        weights: `batch x slots`, for the members, their draws and the nugget. Unused ones weigh 0.
        origin: For each slot, that of the member from whose posterior it was drawn, or its own.
        is_detail: Marks the nugget, the member for detail that the data cannot resolve.
        rounding_share: `batch x 1`, the share of the usual noise that is alike everywhere, since
            it comes from the lattice on which the readings lie.
        absorbed_share: `batch x 1`, the share of that noise which the fit added to what it found.
        lower: `batch x 1 x d`. With `extent`, the box that is mapped to the unit cube.
        task_codes: `batch x 1 x slots`, the codes of the tasks or the levels of fidelity.
            The parts see the `columns`, which are all but the task's and the block's.

    Each parameter of each part is a buffer such as `step0_centre`, `batch x slots x size`.
    """

    weights: Tensor
    origin: Tensor
    is_detail: Tensor
    lower: Tensor
    extent: Tensor
    is_fitted: Tensor
    rounding_share: Tensor
    absorbed_share: Tensor
    level_log_amplitude: Tensor
    task_codes: Tensor
    tasks_loading: Tensor
    tasks_log_scale: Tensor
    tasks_log_noise: Tensor
    # Whether its model warps or bounds the process that it describes.
    is_latent = False

    def __init__(
        self,
        dim: int,
        batch_shape: torch.Size,
        members: int,
        regions: int,
        categories: Sequence[int] = (),
        task: int | None = None,
        fidelities: Sequence[int] = (),
        block: int | None = None,
    ) -> None:
        super().__init__(ard_num_dims=dim, batch_shape=batch_shape)
        self.regions, self.categories = regions, tuple(categories)
        self.members, self.task, self.fidelities = members, task, tuple(fidelities)
        self.block = block
        slots = members + DRAWS + 1
        self.columns = [index for index in range(dim) if index not in (task, block)]
        self.sources = Sources(task, self.fidelities)
        self.setting = (for_tasks(MAX_TASKS + 1),) if self.sources else ()
        self.parts = catalogue(regions) + self.setting
        if block is not None:
            self.parts += (BLOCKS,)
        state = {
            "weights": (torch.arange(slots) == 0).double(),
            "origin": torch.arange(slots),
            "is_detail": torch.zeros(slots, dtype=torch.bool),
            "lower": torch.zeros(1, dim),
            "extent": torch.ones(1, dim),
            "is_category": torch.tensor([[index in categories for index in range(dim)]]),
            "is_fitted": torch.tensor(False),
            "rounding_share": torch.zeros(1),
            "absorbed_share": torch.zeros(1),
            "level_log_amplitude": torch.zeros(slots, 1),
        }
        if self.sources:
            state["task_codes"] = torch.full((1, MAX_TASKS), math.inf)
        for part in self.parts:
            absent = part.absent(len(self.columns))
            state |= {f"{part.name}_{k}": v.repeat(slots, 1) for k, v in absent.items()}
        weight, length = priors.LOG_WEIGHT[0], priors.HYPOTHESES[0].log_lengthscale[0]
        state["matern_log_weight"][0] = weight
        state["matern_log_lengthscale"][0] = weight + length + math.log(dim) / 2
        for name, value in state.items():
            value = value.to(torch.get_default_dtype()) if value.is_floating_point() else value
            self.register_buffer(name, value.expand((*batch_shape, *value.shape)).clone())
        self.batched_buffers = tuple(state)
        self._groups: dict[bool, tuple[Any, list[Group]]] = {}

    def among_columns(self, indices: Sequence[int]) -> tuple[int, ...]:
        return tuple(map(self.columns.index, indices))

    @property
    def has_slots(self) -> bool:
        """Fidelities that share one scale are only inputs."""
        return self.task is not None or bool(self.sources and self.task_codes.isfinite().any())

    @property
    def coded(self) -> tuple[int, ...]:
        """The inputs whose values are only labels."""
        return (*self.categories, *(c for c in (self.task, self.block) if c is not None))

    @property
    def dtype(self) -> torch.dtype:
        return self.weights.dtype

    @property
    def device(self) -> torch.device:
        return self.weights.device

    @property
    def lengthscale(self) -> Tensor:
        """`batch x 1 x d`: typical local lengthscales. They cannot be set."""
        paired = partial(EnsembleKernel.forward, without_nuggets(self).double(), diag=True)
        return typical_lengthscales(paired, self.lower, self.extent, self.categories)

    def values(self, index: Any) -> Values:
        """The parameters of the members at `index`, in double precision."""
        names = {part.name: part.sizes for part in self.parts} | {LEVEL: {"log_amplitude": 1}}
        return {
            part: {k: getattr(self, f"{part}_{k}")[..., index, :].double() for k in sizes}
            for part, sizes in names.items()
        }

    def parts_of(self, index: Any) -> list[Part]:
        values = self.values(index)

        def is_used(part: Part) -> bool:
            if part in self.setting:
                return self.has_slots
            if "log_weight" in part.sizes:
                return bool((values[part.name]["log_weight"] > ABSENT).any())
            return bool(values[part.name]["effects"].any())

        return list(filter(is_used, self.parts))

    def with_members(
        self, members: Sequence[Values], weights: Tensor, origin: Sequence[int]
    ) -> "EnsembleKernel":
        """An unbatched kernel like this one, whose members are these. The last is the nugget."""
        new = self.blank().to(weights)
        new.lower.copy_(self.lower)
        new.extent.copy_(self.extent)
        new.matern_log_weight.fill_(ABSENT)
        for index, values in enumerate(members):
            for part, theta in values.items():
                for name, value in theta.items():
                    getattr(new, f"{part}_{name}")[index, : len(value)] = value
        new.weights[: len(weights)] = weights
        new.origin[: len(origin)] = new.origin.new_tensor(origin)
        new.is_detail[len(weights) - 1] = new.is_fitted[...] = True
        return new

    def write(self, index: tuple[int, ...], entry: "EnsembleKernel") -> None:
        self._groups = {}
        for name in self.batched_buffers:
            self.get_buffer(name)[index] = entry.get_buffer(name)

    def blank(self) -> "EnsembleKernel":
        """Unbatched and unfitted, but with the tasks of an unbatched kernel in the same slots."""
        columns = (self.categories, self.task, self.fidelities, self.block)
        with torch.device(self.device):
            new = EnsembleKernel(
                self.ard_num_dims, torch.Size(), self.members, self.regions, *columns
            )
        if self.sources and not self.batch_shape:
            new.task_codes = self.task_codes.clone()
        return new

    def reweighed(self, factors: Tensor) -> "EnsembleKernel":
        new = deepcopy(self)
        new.weights = self.weights * factors
        return new

    def drop_nugget(self) -> None:
        self.weights = self.weights * ~self.is_detail

    def member_weights(self) -> Tensor:
        """For an unbatched kernel: each member's, with those of its draws, at the member's slot."""
        own = self.weights * ~self.is_detail
        return torch.zeros_like(own).index_add(0, self.origin, own)

    def groups(self, entries: int = 0) -> list[Group]:
        """The members in use, kept for as long as no buffer is replaced or written to."""
        buffers = [self._buffers[name] for name in self.batched_buffers]
        stamp = [(each.data_ptr(), _version(each)) for each in buffers]
        is_small = entries < TOGETHER
        if is_small not in self._groups or self._groups[is_small][0] != stamp:
            used = self.weights.reshape(-1, self.weights.shape[-1]).any(0).nonzero()[:, 0].tolist()
            with torch.inference_mode(False):
                groups = [self._group(each) for each in ([used] if is_small else zip(used))]
            self._groups[is_small] = (stamp, groups)
        return self._groups[is_small][1]

    def _group(self, index: Sequence[int]) -> Group:
        members = _members(self.parts_of(list(index)), [self.values(list(index))])
        return members, self.weights[..., list(index), None, None].double()

    def points(self, x: Tensor) -> Points:
        # Double precision always: the exponent is a small difference of large terms.
        unit = ((x.double() - self.lower) / self.extent).clamp(-1e6, 1e6)
        unit = unit.unsqueeze(-3)
        tasks = self.sources.slots(x, self.task_codes).unsqueeze(-3) if self.has_slots else None
        blocks = None if self.block is None else x[..., None, :, [self.block]].double()
        unit = unit if len(self.columns) == x.shape[-1] else unit[..., self.columns]
        return Points(unit, self.among_columns(self.categories), tasks, blocks)

    def sides(self, x: Tensor, groups: list[Group]) -> Sides:
        points = self.points(x)
        return [members.at(points) for members, _ in groups]

    def variance(self, sides: Sides, groups: list[Group]) -> Tensor:
        """`batch x n x 1`, where a size is 1 if nothing varies along it."""
        each = zip(groups, sides, strict=True)
        total: Any = sum((weights * own.variance(side)).sum(-3) for (own, weights), side in each)
        return total

    def between(self, left: Sides, right: Sides, groups: list[Group]) -> Tensor:
        pairs = Pairs(left[0].points, right[0].points)
        total: Any = 0
        for (members, weights), a, b in zip(groups, left, right, strict=True):
            total = total + (weights * members.evaluate(a, b, pairs)[0]).sum(-3)
        return total

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: object) -> Tensor:
        is_same = x2 is x1 or (diag and x1.data_ptr() == x2.data_ptr() and torch.equal(x1, x2))
        if diag:
            x1, x2 = broadcast_inputs(self.batch_shape, x1, x2)
            if is_same:
                variance = self.variance(self.sides(x1, self.groups()), self.groups())
                return variance[..., 0].expand(x1.shape[:-1]).to(self.dtype)
            # Each pair is a batch entry of its own.
            x1, x2 = (x.movedim(-2, 0).unsqueeze(-2) for x in (x1, x2))
        groups = self.groups(x1.shape[:-1].numel() * x2.shape[-2])
        left = self.sides(x1, groups)
        total = self.between(left, left if is_same else self.sides(x2, groups), groups)
        return (total[..., 0, 0].movedim(0, -1) if diag else total).to(self.dtype)

    def prediction_strategy(self, *args: Any, **kwargs: Any) -> Any:
        """Asked for only by another model that borrows this kernel, and takes it as it stands."""
        if self.is_latent:
            raise not_gaussian(
                "Its kernel cannot serve a plain model, as analytic noisy expected improvement "
                "needs. Use qLogNoisyExpectedImprovement"
            )
        return super().prediction_strategy(*args, **kwargs)

    def noise_factor(self, x: Tensor) -> Tensor | float:
        """How many times the usual noise there is at `x`: the members' geometric mean."""
        ((members, weights),) = self.groups()
        if (log_noise := members.at(self.points(x)).log_noise) is None:
            return 1.0
        total = (self.weights * ~self.is_detail).sum(-1, keepdim=True)
        factor = ((weights * log_noise).sum(-3)[..., 0] / total).exp()
        return self.rounding_share + (1 - self.rounding_share) * factor

    def upgrade(self, state: dict[str, Any], prefix: str) -> None:
        if migrations.lacks_parts(state, prefix):
            blank = self.blank().to(self.weights).expand_batch(self.batch_shape)
            migrations.add_parts(state, prefix, dict(blank.named_buffers()), self.members)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        self.upgrade(state, prefix)
        self._groups = {}
        super()._load_from_state_dict(state, prefix, *args)

    def __getstate__(self) -> Mapping[str, Any]:
        return super().__getstate__() | {"_groups": {}}


def _members(parts: Sequence[Part], values: Sequence[Values]) -> Members:
    joined = {
        part: {k: torch.cat([each[part][k] for each in values], -2).unsqueeze(-2) for k in theta}
        for part, theta in values[0].items()
    }
    has_base = any(isinstance(part, Base) for part in parts)
    return Members(parts if has_base else [MATERN, *parts], joined)


def side_by_side(kernels: Sequence[EnsembleKernel]) -> tuple[Members, Tensor]:
    """The members of unbatched kernels as one batch, and their weights: `kernels x members`."""
    used = [(each, each.weights.nonzero()[:, 0]) for each in kernels]
    parts = {part for each, slots in used for part in each.parts_of(slots)}
    values = [each.values(slots) for each, slots in used]
    weights = torch.block_diag(*(each.weights[slots].double() for each, slots in used))
    return _members([part for part in kernels[0].parts if part in parts], values), weights


def _version(tensor: Tensor) -> int:
    return 0 if tensor.is_inference() else tensor._version


@GenKernelFeatures.register(EnsembleKernel)
def _features(kernel: EnsembleKernel, *, num_inputs: int, num_outputs: int, **options: Any) -> Any:
    waves = num_outputs // 8
    unit = scattered(kernel, num_outputs - 2 * waves, num_inputs)
    return nystrom(kernel, kernel.lower + kernel.extent * unit, waves, kernel.extent)
