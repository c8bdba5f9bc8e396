"""The priors and the tuned constants of the default fit, each with its reason.

They are for inputs in the unit cube and standardised outcomes. A pair is the mean and deviation of
a normal prior, and a cost is in nats.
"""

from typing import NamedTuple


class Hypothesis(NamedTuple):
    """A prior for a stationary member, and where its optimizer starts."""

    log_noise: tuple[float, float]
    log_lengthscale: tuple[float, float]  # of the common local one, over the root of the inputs
    spread: float  # deviation of each input's log lengthscale about the common one
    start_noise: float
    start_fine: bool = False  # as short as the points' spacing, or detail would pass for noise
    cost: float = 0.0
    is_additive: bool = False
    # Weights that are smaller by this, and an amplitude that is larger, make `exp` nearly linear.
    linearity: float = 0.0
    base: str = "matern"


# Learned from measured tables, by `python -m benchmarks.priors`.
_MEASURED = Hypothesis((-4.1, 1.9), (-0.5, 0.6), 0.8, start_noise=-3.5)
# Computed outcomes can be exact to any number of digits, and can vary much faster.
_EXACT = Hypothesis((-9.0, 4.0), (-1.39, 0.8), 0.3, start_noise=-7.0, cost=1.5)
HYPOTHESES = (
    _MEASURED,
    _EXACT._replace(start_fine=True),
    # Most are smooth, and depend on some inputs more than on others.
    _EXACT._replace(spread=1.0, start_noise=-5.0, cost=0.0, base="gaussian"),
    # Main effects, with a smoother rest. Without it measured tables are predicted 2% worse.
    _MEASURED._replace(log_lengthscale=(0.0, 0.6), spread=1.4, is_additive=True, linearity=1.5),
)
MEAN = (0.0, 1.0)
# Near the tables' 0.37, and wide enough for a trend that dwarfs everything else.
LOG_AMPLITUDE = (0.2, 0.8)
# From the tables too: how much longer a category's log lengthscale is than a number's.
CATEGORY_LENGTH = 0.55
# A fidelity is offered because it changes little, so its log lengthscale is this much longer.
FIDELITY_LENGTH = 1.0
# With the local lengthscale held, a weight sets the smoothness: the base's own when it is small,
# a Gaussian kernel's when it is large.
LOG_WEIGHT = (0.3, 0.7)
# A second base is a correction to the first.
EXTRA_LOG_WEIGHT = (-0.4, 0.7)
# Deviation of the log of each input's share in the additive base.
ADDITIVE_SHARES = 1.0
# A wave keeps its phase over about half the box, and its frequency is within a wave across the
# box of the spectrum's peak.
WAVE_LENGTH = (-0.7, 1.0)
WAVE_FREQUENCY = 5.0

# Deviations of a region's effects on the log weight, log amplitude, log noise and bias.
BUMP_EFFECTS = (1.0, 1.5, 0.0, 1.0)
STEP_EFFECTS = (1.5, 1.5, 0.0, 1.0)
NOISE_EFFECTS = (0.0, 0.0, 4.0, 0.0)
# A bump is about a fifth of the box wide in two inputs, and a step about half of it.
BUMP_SHARPNESS = (1.5, 0.7)
STEP_SHARPNESS = (2.0, 1.0)
CENTRE = (0.5, 0.3)
# Deviation of a bump's slope along an input, as a share of what that input's relevance suggests.
BUMP_SHAPE = 0.4

# The asinh of a task's place in the two directions of agreement. Users bring earlier campaigns
# because they expect them to be alike: these give a correlation near 0.6, and any other a chance.
TASK_LOADING, TASK_CONTRAST = (1.0, 1.3), 0.7
# After each task is standardised: the deviation of its offset, and of the logs of its scale and
# its noise.
TASK_OFFSET, TASK_SCALE, TASK_NOISE = 0.5, 0.5, 1.0
# Fidelities can have scales of their own if they come in no more levels than this.
MOST_LEVELS = 8
# A task with this many rows is set aside unless some pattern explains them this many nats better
# than noise does. It would otherwise spoil the lengthscales that all the tasks share.
ROWS_FOR_A_PATTERN, PATTERN = 20, 2.5

# The skew is the log of the ratio of the warp's slopes at its two ends. Four decades need 9. Any
# more only tells apart values that no one could measure apart.
SKEW, MAX_SKEW = 2.5, 10.0
# Across a reading's stated deviation, or its rounding, the warp's slope changes by at most this.
BEND = 0.2
# Beyond the data the warp is at most this many times as steep as it is on average within them.
TAIL_SLOPE = 1.5
# Noise and fine detail explain unrepeated runs equally well, so a promise takes half for each.
DETAIL_SHARE = 0.5
# Without a bound, a beta prior on the chance that a value repeats by rounding: most never do.
ROUNDING = (0.05, 1.0)
# Bounds mostly lie at 0 or a power of ten. Ties elsewhere could be a plateau yet to be beaten.
BOUND_COSTS = (0.0, 9.0)
# On a lattice, ties are no bound if another value lies within this many steps of them.
LATTICE_REACH = 2.5
# An outcome that comes within a twentieth of its size of 0 is as likely as not to keep its sign.
SIGN_COST = 3.0
# No inferred bound is surer than this. It is less than a 95% interval leaves on each side.
LEAST_LEAK = 0.02
# Until a model can say more, a row on a floor is taken to lie this far under it, give or take.
FIRST_SITE = 0.5
# A member that puts such a row this many deviations short of its bound has ignored it.
RULED_OUT = 6.0
# An outlier is this many deviations of the outcome off. Smaller errors are what regions are for.
OUTLIER_SIZE = 2.0
# A row is believed if a peak fits between its neighbours that is at least this wide, over the root
# of the inputs, and at least this share of the rows' spacing.
PEAK_WIDTH, PEAK_SPACING = 0.07, 0.42
# An outlier keeps a wide posterior nearby, so that the optimizer will test it: this many
# deviations, over this share of a row's volume.
OUTLIER_DOUBT, OUTLIER_VOLUME = 3.0, 0.05

# On measured data, errors with heavy tails make a part look better than it predicts.
PART_COST = 4.5
# A wave is the best of many frequencies, so chance supports one more easily than a region.
WAVE_COST = 9.0
# Below this gain the posterior stays Gaussian, which is faster to sample.
WARP_COST = 1.5
# One row in 500 is taken for an outlier beforehand.
OUTLIER_COST = 6.2

# A member that adds `k` parameters for `n` designs is kept if the log of its squared error, over
# its rival's, is below `LEEWAY - OPTIMISM k / (n - k)`.
OPTIMISM, LEEWAY = 3.0, 0.35

# The guards against overconfidence, for `k` parameters, `n` rows and a leave-one-out deviation `s`.
# The evidence is divided by `1 + TEMPERING s`, since Laplace's approximation is too sure.
TEMPERING = 10.0
# A member with a region grows by `REGION_INFLATION s (k + 3) / n`, or it is too sure at a cliff.
# Scaling a stationary member up widens it most in the corners, and sends early trials there.
REGION_INFLATION = 4.0
# The nugget, for detail that the rows cannot resolve, has the variance `UNSEEN s^3 (k + 3) / n`.
# That levels off at `MOST_UNSEEN` of the outcome's. Its length is `NUGGET_SCALE` of the spacing.
UNSEEN, MOST_UNSEEN = 10.0, 1.0
NUGGET_SCALE = 0.2
# The noise grows by `ABSORBED (k + 3) / n`, since the parameters have fitted some of it.
ABSORBED = 2.0
# With this many rows for each input, half of the fitted noise counts as settled, and is taken
# out of `s` for the tempering and the nugget.
NOISE_ROWS = 3
# The rounding error of a covariance matrix, in machine epsilons of its trace.
BLUR = 20
# A lighter member would cost as much to evaluate as any other, and change nothing.
MIN_WEIGHT = 0.03

# Draws of a member's parameters, by Hamiltonian Monte Carlo: a chain's moves, and each one's steps.
MOVES, LEAPFROG_STEPS = 10, 4
# The step starts at this share of a deviation, grows after an accepted move, and shrinks otherwise.
FIRST_STEP, STEP_GROWTH, STEP_SHRINKAGE = 0.3, 1.15, 0.6
# A step is a cliff from this slope on, at which it is about a tenth of the box wide. Its draws lie
# up to this many times as far from the mode as their chains went.
CLIFF_SLOPE, MOST_STRETCH = 40.0, 3.0
# Draws times rows stay under this, for speed. Many rows pin the parameters down anyway.
DRAWN_ROWS = 800
# Nothing is drawn unless members with a region, tasks or blocks have this share of the weight.
LEAST_DRAWN = 0.2

# The log of the variance between blocks over that within them, where the latter is taken to be at
# least this. Without the tie, a cliff in a setting that is held for a day would pass for a bad day.
BLOCK_RATIO, LEAST_LOG_NOISE = (2.0, 1.4), -9.0
# The variance of the level that all blocks share.
BLOCK_LEVEL = 1.0

# For a plain `SEEKKernel`: the log variance of its nugget, and the lengthscale over the root of the
# inputs, which is below the spacing of any design that a campaign can afford.
KERNEL_NUGGET, KERNEL_NUGGET_LENGTH = (-4.5, 2.0), 0.01

# Its log amplitude is large, since one fit has no ensemble to keep its intervals honest. The log
# weight and log amplitude of one input vary by about this trend; a wider one overfits.
KERNEL_AMPLITUDE, KERNEL_TREND = (1.3, 0.2), 0.15

# Where runs fail. The latent function has deviation 1, and users choose spaces that mostly work.
SUCCESS_MEAN, EDGE_BLUR = 0.7, 0.007
# Over the root of the inputs: a flat edge, a curved one, and pockets.
FAILURE_LENGTHS = (2.0, 0.6, 0.2)
# The share of runs that fail by chance: next to none, or many.
LUCK = (0.01, 0.2)
# If they fail by chance alone: a beta prior on that share.
ONLY_LUCK = (1.0, 3.0)
# A run should lie on the safe side with this chance. Each 1% less costs it a nat of its promise.
LEAST_CHANCE, SHORTFALL_COST = 0.8, 100.0

# A threshold in an explanation is a step about a twentieth of the box wide, on a background that
# it adds to. Its cost keeps false claims on smooth functions rare.
EDGE_SHARPNESS, EDGE_COST = (4.3, 0.7), 3.0
EDGE_BACKGROUND = _MEASURED._replace(log_lengthscale=(0.0, 0.6), start_noise=-3.0, linearity=1.0)

# What is worth trying. No part is, with fewer designs than this for each input.
DESIGNS_AN_INPUT = 5
# Nor is a region on a lattice whose step is over `COARSE` of the outcomes' range, or where the
# leave-one-out error is under `PRECISE` of their deviation, or over `NOISY` of its square is noise.
COARSE, PRECISE, NOISY = 0.02, 0.002, 0.75
# Uneven noise and regions are tried if chance would make the leave-one-out errors so uneven at
# most this often. Regions are also tried if two levels explain this share of the variance, or if
# under this share of the squared error is noise.
UNEVEN, TWO_LEVELS, QUIET = 0.2, 0.85, 0.3
# An input with a range under this is stretched to the unit interval only if that gains this many
# nats. Such inputs are tested in at most this many groups.
TINY_RANGE, STRETCH_COST, TINY_TESTS = 0.2, 2.0, 8
# A wave needs a peak this far above what chance gives, in nats.
WAVE_POWER = 1.0
# A Gaussian base differs from Matern's only where leave-one-out errors are below this.
SMOOTH = 0.2
# Leave-one-out errors, in deviations: for a fit without the row, and for a bump that starts narrow.
# On smaller ones a narrow bump memorises a row.
SUSPECT, SHOCK = 3.0, 5.0
# A step that starts sheer rises by this many logits between the steepest pair of rows.
SHEER = 8.0
# A new region starts with at most this log noise, or what it should explain stays noise.
LOOSE_NOISE = -4.0

# Ground and the like: detail at every scale, measured well. It is tried from `ROUGH_DESIGNS` on,
# and kept only if it comes within `ROUGH_MARGIN` of the best stationary member.
ROUGH = Hypothesis((-8.0, 2.0), (-1.39, 0.8), 0.3, start_noise=-8.0, base="rough")
ROUGH_DESIGNS, ROUGH_MARGIN = 100, 10.0
# Deviations of a network's input weights, offsets and output weights. A unit then turns within
# about a third of the box. It starts with at most this log noise, for it to find the detail.
NETWORK, NETWORK_NOISE = (1.5, 1.5, 1.0), -6.0
# One network alone is too sure, so this many have this share of the weight between them.
NETWORKS, NETWORK_SHARE = 3, 0.5
# They need this many designs for each of their weights, and are trained on at most this many rows.
DESIGNS_A_WEIGHT, NETWORK_ROWS = 2, 600

# Effort. Above `SEARCH_ROWS` the search sees a sample. Its finalists are polished on all the rows,
# as many of them as keep finalists times rows under `FINAL_ROWS`.
SEARCH_ROWS = 128
# With one task of interest, the others give at most this many rows, from at least this many tasks.
EARLIER_ROWS, EARLIER_TASKS = 150, 3
# A campaign begins with at most this many of their best points. Each must lower their mean regret
# by this share of a typical run's.
OPENINGS, OPENING_GAIN = 4, 0.01
# With more inputs no rows could show main effects or fine detail, so those are not tried.
MANY_INPUTS = 100
FINALISTS, FINAL_ROWS = 6, 800
# Iterations for a member whose data have changed a little, and for one that saw only a sample.
POLISH, LONG_POLISH = 15, 40
# After `GRACE` evaluations a start is dropped unless `HOPE` times its gain over the last `WINDOW`
# would bring it within `MARGIN` of the best. It has converged when that gain is under `TOLERANCE`.
GRACE, WINDOW, HOPE, MARGIN, TOLERANCE = 8, 4, 5.0, 4.0, 0.15
# A warm start takes up this many of the last fit's members.
RESUMED = 2
# Tempering can give weight to a member that is this far behind.
KEPT = 15.0
