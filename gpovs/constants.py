"""The hand-set numbers of the lattice engine, each with its reason.

Tile and cache sizes, numerical tolerances, and counts that only one function reads are defined next
to the code that uses them.
"""

from __future__ import annotations

import math
from typing import NamedTuple


class Normal(NamedTuple):
    """A weak prior on a stored parameter. A scale is stored as its log."""

    mean: float
    deviation: float


# Priors. Variances are relative to the outcomes' variance, and lengths to their axis's width.

# The mean's standardized coefficients are left almost free.
COEFFICIENT_PRIOR = Normal(0.0, 10.0)
# The surface is expected to vary about as much as the outcomes, and the noise a twentieth as much.
OUTPUTSCALE_PRIOR = Normal(0.0, 2.0)
NOISE_PRIOR = Normal(-3.0, 2.5)
# On logit(p − 1), for the kernel's power p. Simulated means are mostly smooth, so p is near 1.9.
POWER_PRIOR = Normal(2.0, 2.0)
# On lengthscales, relative to √d/3. A study's own kernels get shorter and tighter priors, because
# an overlong lengthscale makes the search stop exploring too early.
LENGTH_PRIOR = Normal(0.0, 1.0)
WARPED_LENGTH_PRIOR = Normal(math.log(0.8), 0.5)
MATERN_LENGTH_PRIOR = Normal(math.log(0.7), 0.5)
# On the input warp. One end of an axis may well be several times as steep as the other.
WARP_PRIOR = Normal(0.0, 1.5)
# On each cosine term of the log noise. It is tight, since single replications say little about a
# variance.
NOISE_PROFILE_PRIOR = Normal(0.0, 0.4)
# The noise variance grows as this power of the link's slope: 1 for counts, and 2 for waits.
NOISE_POWER_PRIOR = Normal(1.2, 0.5)
# On the correlation between errors on a shared stream. It may be anything from none to nearly
# complete, and is expected to decay over about half a lengthscale.
STREAM_ODDS_PRIOR = Normal(0.0, 1.2)
STREAM_REACH_PRIOR = Normal(-0.5, 0.5)
STREAM_SMOOTHNESS_PRIOR = Normal(0.0, 1.5)
# On the additive kernel's variances, with the simplest term largest, and on its overall length.
PLANE_PRIOR = Normal(-0.5, 1.5)
CURVE_PRIOR = Normal(-1.0, 1.5)
INTERACTION_PRIOR = Normal(-1.3, 1.5)
OVERALL_LENGTH_PRIOR = Normal(math.log(0.55), 0.5)
# On each axis's relevance and on its weight in the ridge, which may be far steeper than the rest.
RELEVANCE_PRIOR = Normal(0.0, 1.0)
RIDGE_PRIOR = Normal(0.0, 3.0)
# On the misfit: the variance of the kernel's own error at a point, divided by the squared distance
# of that point's value from a limit's bound, or from the latest values.
MISFIT_PRIOR = Normal(-3.0, 1.5)
# A curve along one axis can bend about three times.
CURVE_LENGTH_PRIOR = Normal(math.log(0.3), 0.5)

# Outputs whose items have inputs of their own (`depends_on`)

# A hyperparameter varies between the items of a list by this fraction of its prior's deviation.
LEANING = 0.4
# An input acts linearly over about a tenth of its range, and a lengthscale is a few such widths.
ITEM_WIDTH_PRIOR, ITEM_LENGTH_PRIOR = Normal(math.log(0.1), 1.0), Normal(math.log(2.0), 0.8)
# The slopes that the items share are nearly free, and each item's departure from them is smaller.
SLOPE_PRIOR, ITEM_PLANE_PRIOR = Normal(0.0, 1.0), Normal(-1.5, 1.5)
# An earlier item's input is expected to matter less than the item's own, by this much in logs.
BORROWED = 1.0
# The noise at the end of an output's range is kept above 0, at its value this fraction of the
# link's margin away from that end.
VANISHING = 0.05
# A result whose log exceeds its bound's by this much (12 times) may come from a swamped system.
SWAMPED = 2.5
# The noise's power is held tightly for items. Otherwise their many zeros would raise it until every
# backlog was explained as noise.
ITEM_NOISE_POWER_PRIOR = Normal(1.2, 0.1)
# With few inputs, a starting design of this size is enough to show each item's slopes.
ITEM_PILOT = 12
# Anchors are added until the variance that they leave unexplained is below this fraction of the
# error variance, or until there are this many.
ANCHOR_WORTH, MOST_ANCHORS = 0.02, 36
# The score over all items at which one more lag is added, and the most lags.
CARRY_OVER, MOST_LAGS = 3.5, 4
# How far a score must exceed the largest expected by chance to make an item's inputs suspect, and
# to add an input to the item.
SUSPECT, OMITTED = 1.0, 1.5
# The stated inputs are abandoned if over this share of the items are suspect, or if one item needs
# more than this many added inputs.
MOST_SUSPECT, MOST_EXTRAS = 0.3, 3
# They are also abandoned if a model of all the axes forecasts better by this many standard errors.
# That model is fitted only if outputs times axes is at most the second number.
BEATEN, MOST_IN_A_RIVAL = 3.0, 600
# After this many replications, inputs can be added but not abandoned. A fault that took so long to
# show is small, and a model of all the axes would cost the cube of the rows.
INPUTS_SETTLED = 250

# Links and noise

# A link's edge lies beyond the outcomes' range by this fraction of the bound, so that an outcome of
# 0 has a finite log.
LINK_MARGIN = 0.1
# An objective's log link has its edge beyond the best mean, by this many times the spread of the
# better results.
OBJECTIVE_MARGIN = 2.0
# Outcomes of 0 or 1 show no scale of their own, so they get the logistic deviation, π/√3.
LOGIT_SPREAD = 1.8
# The least variance of a pooled mean, as a share of the outcomes', which keeps the algebra stable.
NOISE_FLOOR = 1e-10
# This share of the variance among repeats is never assumed to be cancelled by a shared stream.
UNSHARED = 0.01
# Under a link, runs of zeros look like perfectly correlated errors, so the correlation on a stream
# is capped, and more tightly for 0/1 outcomes. A local model needs no cap, since its misfit term
# already adds independent error.
MOST_SHARED, MOST_SHARED_BY_RATES, MOST_SHARED_LOCALLY = 0.98, 0.5, 1.0

# Fitting

# The factor by which the replications grow between fits. It is larger for the additive kernel,
# whose fits cost more and change less.
REFIT, ADDITIVE_REFIT = 1.15, 1.3
# The factor by which they grow before a goal's ratios are linearized again, which restarts every
# fit.
RELINEARIZE = 2.0
# A study's fit stops once a step adds less than this fraction of its gain so far. That can be
# loose, since the next fit continues from there.
TOLERANCE, ADDITIVE_TOLERANCE = 1e-3, 1e-2
# The most optimizer steps in a fit. A fit over many items gets few, and the next one continues it.
FIT_STEPS, ITEM_FIT_STEPS = 200, 20
# With more parts than this, fitting each part of a sum costs more than it helps.
MOST_PARTS = 250

# The search

# A step's size is the replications so far divided by this. Over many axes each step costs more to
# plan, so steps are larger.
STEPS, WIDE_STEPS = 50, 12
# The smallest step over many axes, and the smallest under limits or for a trade-off.
WIDE_STEP, GOAL_STEP = 4, 2
# The most points run on one shared stream, which limits the harm of a misjudged correlation.
USES_OF_A_STREAM = 8
# Only this many of the latest streams are reused. Older ones hold points that the search has left.
OPEN_STREAMS = 4
# A fit is cubic in its rows. Beyond this many rows on shared streams, replications get their own
# streams, so that repeats can be pooled into one row.
MOST_SHARED_ROWS = 600
# When the simulator is waiting for a batch, a step values its choices at most this many times.
VALUATIONS = 6
# The largest batch that shares streams, and on a few axes, the most rows that do.
BATCH_SHARED, BATCH_SHARED_ROWS = 64, 200
# Any other batch repeats at most this many points, so that it adds few rows to the fit.
BATCH_POINTS = 16
# If points times the work per point exceeds this, a step scores candidates and not every point.
STEP_WORK = 5e6
# How many decisions an approximate KG compares. Its cost is their square times the outputs.
CONTENDERS = 64
# Posterior draws of the single moves' gains, each of which gives one combination of moves.
COMBINATIONS = 18
# With stated inputs each draw needs a linear programme: the draws for a step, and for a gap bound.
PROGRAMMES, PROGRAMME_DRAWS = 8, 12
# An item's options: the number of step sizes for one input, and of random steps for several.
OPTION_SIZES, JOINT_OPTIONS = 8, 36
# Safety factors: how many standard deviations inside each limit a plan must be, for exploratory
# candidates and for possible answers.
BOLD_SAFETY_FACTORS, SAFETY_FACTORS = (0.0, 0.7), (1.3, 1.8, 2.4)
# The least safety factor in a programme's draw. It is negative because a plan that cuts every hour
# that might manage with less is the most informative. If shortages carry over, the least is 0
# instead, since such a plan would build a queue that no good plan meets.
LEAST_SAFETY_FACTOR = -1.5
# Under limits, a plan is valued as if it could still get this share of the remaining replications.
HORIZON = 1 / 3
# This last share of the budget tests the leader, until it meets the limits with this probability.
CLOSING, SURE = 0.12, 0.99
# If the lattice is searched only in part, a plan that meets the limits with this probability is
# simulated too, in case the leader fails its test.
FALLBACK = 0.97
# The share of replications for the baseline and start plans, while they could still be the answer.
BASELINE_SHARE = 0.25
# From `FIRST_CHECK` replications on, the leader must have had `CHECK_SHARE` of them, or
# `MOST_CHECKS` if that is fewer.
FIRST_CHECK, CHECK_SHARE, MOST_CHECKS = 20, 0.03, 3
# A less simulated point replaces the answer only if it leads by this many standard deviations.
NEEDED_LEAD = 0.5
# `confirm` also tries a better plan that has this chance of being feasible.
WORTH_CONFIRMING = 0.1
# The correlation between two decisions is computed from this many of each one's scenarios.
SCENARIOS_AT_ONCE = 3
# The reference point for a frontier's volume lies this share of its extent beyond its worst ends.
BEYOND = 0.1
# A trade-off's step draws this many directions, and this many outcomes for each replication.
DIRECTIONS, FUTURES = 12, 32

# Claims

# Unless the user says otherwise, an answer must meet its limits with this probability.
ASSURANCE = 0.9
# A flat surface is ruled out once the fit's log likelihood exceeds a flat one's by this much.
CLEAR_SIGNAL = 4.0
# The standard errors at which an effect has a clear direction, or clearly contradicts one.
CLEAR_EFFECT = 3.0
# Fewer standard errors suffice if most of the other inputs clearly have the same direction.
LIKELY_EFFECT = 1.5
# A long tail stretches its side of an interval by this times the skewness over √n. That is twice
# Johnson's (1978) term, since a small sample that misses the tail shows only about half its skew.
SKEW_STRETCH = 1.5
# The draws behind a 95% quantile, whose error is then a twentieth of a standard deviation; and the
# number of points that are treated as the only ones that could be the best.
DRAWS, RIVALS = 2000, 400
# If the work per point exceeds this, only a quarter as many rivals are drawn.
COSTLY = 2000
# Results are penalties if they lie beyond a gap that would arise by chance with at most this
# probability, and across which values grow by at least this ratio.
PENALTY_CHANCE, PENALTY_RATIO = 1e-3, 10.0
