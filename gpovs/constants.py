"""The hand-set numbers of the lattice engine, each with its reason.

Sizes of tiles and caches, tolerances, and counts that only one function reads stay beside it.
"""

from __future__ import annotations

import math
from typing import NamedTuple


class Normal(NamedTuple):
    """A weak prior on a stored parameter. A scale is stored as its log."""

    mean: float
    deviation: float


# The model's priors. A variance is a share of the outcomes', and a length of its axis's width.

# The mean's standardized coefficients are left almost free.
COEFFICIENT_PRIOR = Normal(0.0, 10.0)
# The surface varies about as much as the outcomes do, and the noise a twentieth as much.
OUTPUTSCALE_PRIOR = Normal(0.0, 2.0)
NOISE_PRIOR = Normal(-3.0, 2.5)
# logit(p − 1). Simulated means are mostly smooth, so p is near 1.9.
POWER_PRIOR = Normal(2.0, 2.0)
# Lengthscales, over √d/3. A study's are shorter and surer, as a long one ends a search early.
LENGTH_PRIOR = Normal(0.0, 1.0)
WARPED_LENGTH_PRIOR = Normal(math.log(0.8), 0.5)
MATERN_LENGTH_PRIOR = Normal(math.log(0.7), 0.5)
# One end of an axis may well be some times as steep as the other.
WARP_PRIOR = Normal(0.0, 1.5)
# Each wave of the log noise is small, as single replications say little about a variance.
NOISE_PROFILE_PRIOR = Normal(0.0, 0.4)
# A variance grows as this power of the link's slope: 1 for counts, and 2 for waits.
NOISE_POWER_PRIOR = Normal(1.2, 0.5)
# A stream may cancel none of the noise or nearly all, and does less so over half a lengthscale.
STREAM_ODDS_PRIOR = Normal(0.0, 1.2)
STREAM_REACH_PRIOR = Normal(-0.5, 0.5)
STREAM_SMOOTHNESS_PRIOR = Normal(0.0, 1.5)
# The additive kernel's variances, with the simplest term largest, and its one overall length.
PLANE_PRIOR = Normal(-0.5, 1.5)
CURVE_PRIOR = Normal(-1.0, 1.5)
INTERACTION_PRIOR = Normal(-1.3, 1.5)
OVERALL_LENGTH_PRIOR = Normal(math.log(0.55), 0.5)
# Each axis's relevance, and its weight in the ridge, which may be far steeper than the rest.
RELEVANCE_PRIOR = Normal(0.0, 1.0)
RIDGE_PRIOR = Normal(0.0, 3.0)
# The kernel's own error at a point, over the square of how far its value is from those of interest.
MISFIT_PRIOR = Normal(-3.0, 1.5)
# A curve along one axis can bend about three times.
CURVE_LENGTH_PRIOR = Normal(math.log(0.3), 0.5)

# Items with inputs of their own

# The items of a list differ in a hyperparameter by this share of its prior's deviation.
LEANING = 0.4
# An input is linear over about a tenth of its range, and the product bends over a few of those.
ITEM_WIDTH_PRIOR, ITEM_LENGTH_PRIOR = Normal(math.log(0.1), 1.0), Normal(math.log(2.0), 0.8)
# The slopes that the items have in common are nearly free, and each one's own departs less.
SLOPE_PRIOR, ITEM_PLANE_PRIOR = Normal(0.0, 1.0), Normal(-1.5, 1.5)
# An earlier item's input is expected to matter less than the item's own, by this many logs.
BORROWED = 1.0
# At the end of an output's range, its noise is as at this share of the link's margin from there.
VANISHING = 0.05
# A result this many logs above its bound, so 12 times it, may come from a swamped system.
SWAMPED = 2.5
# So many zeros would otherwise raise the noise's power until every backlog passed for noise.
ITEM_NOISE_POWER_PRIOR = Normal(1.2, 0.1)
# With few inputs, a starting design this large shows each item's slopes.
ITEM_PILOT = 12
# Anchors are added until what they leave out is this share of an error's variance, up to the most.
ANCHOR_WORTH, MOST_ANCHORS = 0.02, 36
# The score over all items that shows a carry-over from one item further back, and the furthest.
CARRY_OVER, MOST_LAGS = 3.5, 4
# How far beyond chance a score must be to put an item's inputs in doubt, and to add one.
DOUBTED, OMITTED = 1.0, 1.5
# The inputs are given up if this share of the items are in doubt, or one lacks more than so many.
MOST_DOUBTED, MOST_EXTRAS = 0.3, 3
# They are also given up if a model of all the axes forecasts better by so many standard errors.
# That is fitted only where it is cheap: up to so many outputs times axes.
BEATEN, MOST_IN_A_RIVAL = 3.0, 600
# After so many replications inputs are only added. A fault that took so long to show is small,
# and a model of all the axes costs the cube of the rows.
INPUTS_SETTLED = 250

# Links and noise

# A link's edge lies beyond the outcomes' range by this share of the bound, so zeros stay finite.
LINK_MARGIN = 0.1
# An objective's log scale starts this many times the spread of its better results beyond the best.
OBJECTIVE_MARGIN = 2.0
# Outcomes of 0 or 1 show no scale of their own. This is that of a logistic variable, π/√3.
LOGIT_SPREAD = 1.8
# The least variance of a pooled mean, as a share of the outcomes', which keeps the algebra stable.
NOISE_FLOOR = 1e-10
# No stream is trusted to cancel this last share of the variance among repeats.
UNSHARED = 0.01
# Under a link, runs of zeros look like errors that are wholly shared. So a stream may share at most
# this much, or less of 0/1 outcomes. Where the model is local, its misfit makes up the rest.
MOST_SHARED, MOST_SHARED_BY_RATES, MOST_SHARED_LOCALLY = 0.98, 0.5, 1.0

# Fitting

# The growth in replications between fits. The additive kernel's cost more and change less.
REFIT, ADDITIVE_REFIT = 1.15, 1.3
# Likewise between linearizing a goal's ratios again, which starts every fit afresh.
RELINEARIZE = 2.0
# A study's fit ends once a step adds this share to what it has gained, since the next goes on.
TOLERANCE, ADDITIVE_TOLERANCE = 1e-3, 1e-2
# The most steps of a fit, and of one over many items, whose next fit goes on from there.
FIT_STEPS, ITEM_FIT_STEPS = 200, 20
# Beyond this many parts, a fit of each costs more than it teaches.
MOST_PARTS = 250

# The search

# The replications so far, over a step's. A step costs more over many axes, so there it is larger.
STEPS, WIDE_STEPS = 50, 12
# The least step over many axes, and for the utilities that must weigh several outputs.
WIDE_STEP, GOAL_STEP = 4, 2
# A misjudged correlation can mislead only as far as one stream is trusted.
USES_OF_A_STREAM = 8
# Older streams hold only points that the search has left behind.
OPEN_STREAMS = 4
# A fit is cubic in its rows. Beyond this many, replications take their own streams, and are pooled.
MOST_SHARED_ROWS = 600
# Points times the work for each, beyond which a step looks at candidates in place of every point.
STEP_WORK = 5e6
# How many decisions an approximate KG weighs. Its cost is their square times the outputs.
CONTENDERS = 64
# Posterior draws of the single moves' gains, each of which gives one combination of moves.
COMBINATIONS = 18
# The same for items with stated inputs, where each draw takes a linear programme; and for a bound.
PROGRAMMES, PROGRAMME_DRAWS = 8, 12
# An item's options: the step sizes of one input, or the random steps of several together.
OPTION_SIZES, JOINT_OPTIONS = 8, 36
# The deviations to spare from each limit: of bold candidates, and of possible answers.
BOLD_SPARES, SAFE_SPARES = (0.0, 0.7), (1.3, 1.8, 2.4)
# The fewest in a programme's draw. A plan that tries every hour that might do with fewer teaches
# the most, unless shortages carry over: it then builds a queue that no good plan would meet.
BOLDEST_SPARE = -1.5
# Under limits, a plan is valued as if it could yet get this share of the replications that remain.
HORIZON = 1 / 3
# The budget's last share tests the leader, until it is this sure to meet the limits.
CLOSING, SURE = 0.12, 0.99
# Among countless plans, one this sure is simulated too, in case the leader fails.
FALLBACK = 0.97
# The share of the replications for the user's own plans, while they may be feasible and the best.
BASELINE_SHARE = 0.25
# From this many replications on, the leader must have this share of them, up to the most.
FIRST_CHECK, CHECK_SHARE, MOST_CHECKS = 20, 0.03, 3
# The lead, in deviations of that lead, by which a less tried point may replace the answer.
NEEDED_LEAD = 0.5
# `confirm` also tries a better plan that has this chance of being feasible.
WORTH_CONFIRMING = 0.1
# Of a decision's scenarios, so many stand for all where decisions are compared with each other.
SCENARIOS_AT_ONCE = 3
# A trade-off is seen from a corner this share of its extent beyond its worst ends.
BEYOND = 0.1
# A trade-off's step draws this many directions, and this many futures for each replication.
DIRECTIONS, FUTURES = 12, 32

# Claims

# Unless the user says otherwise, an answer must meet its limits with this probability.
ASSURANCE = 0.9
# A flat surface counts as ruled out once the fit's log likelihood exceeds its own by this much.
CLEAR_SIGNAL = 4.0
# The standard errors from which an effect has a clear direction, or contradicts one.
CLEAR_EFFECT = 3.0
# Fewer will do for a direction that most of the other inputs clearly have.
LIKELY_EFFECT = 1.5
# A long tail stretches its side of an interval by this times the skew over √n. That is twice
# Johnson's (1978) term, since a few streams that miss the tail show only about half of its skew.
SKEW_STRETCH = 1.5
# Draws behind a quantile of 95%, whose error is then a twentieth of a deviation; and how many
# points are taken to be all that could be the best.
DRAWS, RIVALS = 2000, 400
# The work at one point beyond which a quarter as many are drawn.
COSTLY = 2000
# Results are penalties if they lie beyond a gap that has this chance, and at least this ratio.
PENALTY_CHANCE, PENALTY_RATIO = 1e-3, 10.0
