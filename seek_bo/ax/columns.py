"""The columns that a dataset may have after its parameters: each row's block and campaign."""

from dataclasses import replace

from ax.core.search_space import SearchSpaceDigest
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

BLOCK, CAMPAIGN = "block of trials", "earlier campaign"
# Earlier campaigns count from 1. A placeholder gives Ax a point to improve on, and is not fitted.
OWN, PLACEHOLDER = 0, -1


def added_to(dataset: SupervisedDataset) -> list[str]:
    return [name for name in dataset.feature_names if name in (BLOCK, CAMPAIGN)]


def _part(dataset: SupervisedDataset, rows: Tensor | slice, count: int) -> SupervisedDataset:
    return SupervisedDataset(
        X=dataset.X[rows, :count],
        Y=dataset.Y[rows],
        Yvar=None if dataset.Yvar is None else dataset.Yvar[rows],
        feature_names=dataset.feature_names[:count],
        outcome_names=dataset.outcome_names,
        group_indices=None if dataset.group_indices is None else dataset.group_indices[rows],
    )


def for_the_fit(dataset: SupervisedDataset) -> SupervisedDataset:
    if CAMPAIGN not in dataset.feature_names:
        return dataset
    return _part(dataset, dataset.X[:, -1] != PLACEHOLDER, len(dataset.feature_names))


def for_the_search(dataset: SupervisedDataset) -> SupervisedDataset:
    """The campaign's own rows and parameters."""
    if not (added := added_to(dataset)):
        return dataset
    rows = dataset.X[:, -1] <= OWN if CAMPAIGN in added else slice(None)
    return _part(dataset, rows, len(dataset.feature_names) - len(added))


def widened(digest: SearchSpaceDigest, added: list[str]) -> SearchSpaceDigest:
    """Ax normalises no discrete column, and drops the last fit if a digest changes. So each added
    column has two levels here, however many its rows have.
    """
    columns = range(len(digest.bounds), len(digest.bounds) + len(added))
    return replace(
        digest,
        feature_names=[*digest.feature_names, *added],
        bounds=[*digest.bounds, *[(0, 1)] * len(added)],
        discrete_choices={**digest.discrete_choices, **{column: [0, 1] for column in columns}},
    )
