"""The private names of other libraries that we rely on. After an upgrade, look here first."""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import seek_bo
from seek_bo.ax.adapter import SEEKAdapter
from seek_bo.ax.effort import SEEKAcquisition
from seek_bo.ax.generator import SEEKGenerator
from seek_bo.ax.nodes import SEEKNode
from seek_bo.ax.surrogate import SEEKSurrogate
from seek_bo.model.cached import CachedNEHVI, CachedNEI

MODULAR = "ax.generators.torch.botorch_modular"
NAMES = {
    "ax.adapter.torch:TorchAdapter": "_experiment _optimization_config",
    "ax.analysis.analysis:Analysis": "_create_analysis_card_group",
    "ax.api.client:Client": "_maybe_experiment _maybe_generation_strategy",
    "ax.core.experiment:Experiment": "_name _properties",
    "ax.core.generator_run:GeneratorRun": (
        "_generator_key _generator_kwargs _adapter_kwargs _gen_metadata "
        "_candidate_metadata_by_arm_signature"
    ),
    "ax.core.parameter:RangeParameter": "_backfill_value",
    "ax.core.objective:Objective": "_parsed",
    "ax.generation_strategy.generation_node:GenerationNode": "_fitted_adapter",
    f"{MODULAR}.acquisition:Acquisition": (
        "_prune_irrelevant_parameters _pruning_target_point _subset_idcs _objective_weights"
    ),
    "ax.generation_strategy.generation_strategy:GenerationStrategy": "_nodes",
    f"{MODULAR}.surrogate:Surrogate": "_submodels _model _outcomes _training_data",
    f"{MODULAR}.generator:BoTorchGenerator": (
        "_surrogate _user_specified_botorch_acqf_class _botorch_acqf_classes_with_options"
    ),
    "botorch.acquisition:qLogExpectedImprovement": "_log",
    "botorch.acquisition.analytic": "_log_ei_helper",
    "botorch.acquisition.cached_cholesky": "_supports_cache_root",
    "botorch.models:MixedSingleTaskGP": "_ignore_X_dims_scaling_check",
    "botorch.models:MultiTaskGP": "_task_feature _output_tasks _map_tasks",
    "botorch.models:SingleTaskGP": (
        "_has_transformed_inputs _original_train_inputs _revert_to_original_inputs _apply_noise "
        "_input_batch_shape _aug_batch_shape _num_outputs _is_custom_likelihood"
    ),
    "botorch.models:SingleTaskMultiFidelityGP": "_init_args",
    "botorch.models.transforms:Standardize": "_outputs",
    "botorch.posteriors:TransformedPosterior": "_posterior",
    "botorch.utils.types": "_DefaultType",
    "gpytorch.variational:VariationalStrategy": "_clear_cache",
}


@pytest.mark.parametrize(("owner", "name"), [(k, n) for k, v in NAMES.items() for n in v.split()])
def test_a_private_name_is_where_it_was(owner, name):
    owner = pkgutil.resolve_name(owner)
    parents = [c for c in getattr(owner, "__mro__", [owner]) if c is not object]
    assert any(re.search(rf"\b{name}\b", inspect.getsource(each)) for each in parents)


@pytest.mark.parametrize(
    ("own", "names"),
    [
        (
            SEEKAdapter,
            "_set_kwargs_to_save _transform_data _process_and_transform_data _get_fit_args _gen "
            "_evaluate_acquisition_function _get_transformed_gen_args "
            "_set_and_filter_training_data _convert_experiment_data",
        ),
        (SEEKNode, "should_transition_to_next_node new_trial_limit"),
        (SEEKAcquisition, "_construct_botorch_acquisition"),
        (CachedNEI, "_init_baseline"),
        (CachedNEHVI, "_set_cell_bounds _set_sampler"),
        (SEEKGenerator, "_instantiate_acquisition"),
        (SEEKSurrogate, "_construct_model"),
    ],
)
def test_an_override_takes_its_parents_arguments_in_order(own, names):
    for name in names.split():
        ours, theirs = (inspect.signature(getattr(c, name)).parameters for c in (own, own.__base__))
        named = [k for k, v in ours.items() if v.kind is v.POSITIONAL_OR_KEYWORD]
        assert named == list(theirs)[: len(named)]


def test_every_name_that_is_read_is_pinned():
    source = Path(seek_bo.__file__).with_name("_private.py").read_text()
    read = set(re.findall(r'[". ](_[a-z]\w+[a-z])\b', source))
    assert read <= set(" ".join(NAMES.values()).split())
