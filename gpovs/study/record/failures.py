"""Failed replications, and which decisions they rule out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from gpovs.spaces.root.interval import Interval
from gpovs.spaces.space import Coordinates, Space
from gpovs.spaces.subset import Verdicts
from gpovs.study.record.events import Attempt
from gpovs.study.record.ledger import Ledger

Point = tuple[float, ...]

# Jobs in a row that must be lost before the simulator counts as broken.
_PATIENCE = 10
_MOST_PATIENCE = 200
# Lost jobs after which an alternative that has never succeeded is dropped.
_STRIKES = 4
# A point is avoided unless it is this many times nearer to a success than to a failing region.
_MARGIN = 2.0


class Failures:
    """The failed calls of a study. A job is *lost* once its retries have failed too.

    On a lattice, the points near a failure are avoided. In a list, a failure says nothing about
    other alternatives, and a lost job is replaced by one with a fresh stream, so that each round is
    complete.
    """

    def __init__(self, space: Space, ledger: Ledger) -> None:
        self._space, self.ledger = space, ledger
        self.spatial = space.spatial
        self.attempts: list[Attempt] = []
        self.tries: Counter[int] = Counter()
        self.lost = 0
        # The jobs whose failures are known not to have hidden an outcome, as a set.
        self.harmless: dict[int, None] = {}
        # The lost jobs that no longer count against their points, as a set.
        self.forgiven: dict[int, None] = {}
        # In a list, the job that took the place of each lost one.
        self.replacements: dict[int, int] = {}
        # The jobs lost since the last result.
        self.streak: list[Attempt] = []
        self._lost_at: Counter[int] = Counter()

    def add(self, attempt: Attempt) -> None:
        self.attempts.append(attempt)
        self.tries[attempt.job] += 1
        if attempt.lost:
            self.lost += 1
            self.streak.append(attempt)
            self._lost_at[self.ledger.point_of[attempt.job]] += 1

    def blame_outage(self) -> list[int]:
        """Blame the streak on an outage rather than on its points, and return its jobs."""
        streak, self.streak = self.streak, []
        jobs = {attempt.job for attempt in streak}
        self.attempts = [a._replace(lost=False) if a.job in jobs else a for a in self.attempts]
        for attempt in streak:
            self.lost -= 1
            del self.tries[attempt.job]
            self._lost_at[self.ledger.point_of[attempt.job]] -= 1
        return [attempt.job for attempt in streak]

    def forgive(self, jobs: Collection[int]) -> None:
        """These lost jobs stay on record, but no longer count against their points."""
        for job in jobs:
            self.forgiven[job] = None
            self._lost_at[self.ledger.point_of[job]] -= 1
        self.streak = []

    def is_outage(self) -> bool:
        """Whether so many jobs in a row were lost that the simulator itself must be broken."""
        ledger = self.ledger
        if not ledger.told:
            # In a list the first few may be the only ones that fail, so try each.
            each = 0 if self.spatial else min(ledger.distinct, _MOST_PATIENCE)
            return len(self.streak) >= max(_PATIENCE, each)
        if self.spatial:
            return len(self.streak) >= 2 * _PATIENCE
        return sum(ledger.has_result(ledger.point_of[a.job]) for a in self.streak) >= _PATIENCE

    def objection(self) -> str | None:
        """Why the failures void a guarantee, if they do."""
        if self.lost:
            return (
                "The guarantee is void: some replications failed and were given up, so the others "
                "may not be typical. Mend the simulator, and start a new study."
            )
        if self.tries.keys() - self.harmless:
            return (
                "The guarantee is void: a call that failed may have hidden an unusual outcome, "
                "which its retry need not have repeated. To keep a guarantee, take all randomness "
                "from rng and let run() make the retries, or have the simulator return a number "
                "for such runs."
            )
        return None

    def never_worked(self, point: int) -> bool:
        """Whether the ledger's point with this number has lost a replication, and has no result."""
        return self._lost_at[point] > 0 and not self.ledger.has_result(point)

    def hopeless(self, point: int) -> bool:
        """Whether the ledger's point with this number is not worth another try."""
        return self._lost_at[point] >= _STRIKES and not self.ledger.has_result(point)

    def _with_losses(self) -> list[int]:
        return [point for point in self._lost_at if not self.ledger.is_outside(point)]

    def verdicts(
        self, cautious: bool, penalized: Collection[Point] = (), worked: Collection[Point] = ()
    ) -> Verdicts | None:
        """A function that says which points the failures rule out, or None if there are none.

        On a lattice, a point is ruled out if it lies near one that has only ever failed.

        Args:
            cautious: If False, a single loss between two successes is given another chance.
            penalized: Points that count as failing, although they have results.
            worked: Points that count as successes, perhaps from runs before the study.
        """
        ledger = self.ledger
        failed = [*filter(self.never_worked, self._with_losses())]
        if not self.spatial:
            failed = [point for point in failed if self.hopeless(point)]
        if not (failed or penalized) or isinstance(self._space, Interval):
            return None
        twice = np.array([self._lost_at[point] > 1 for point in failed] + [True] * len(penalized))
        count, unusable = len(twice), set(map(ledger.number, penalized))
        succeeded = [
            point
            for point in range(ledger.distinct)
            if ledger.has_result(point) and point not in unusable and not ledger.is_outside(point)
        ]
        own = [*map(tuple, ledger.coordinates([*failed, *succeeded]).tolist())]
        earlier = sorted({*worked} - {*own, *penalized})
        tried = np.array([*own[: len(failed)], *sorted(penalized), *own[len(failed) :], *earlier])
        axes = self._space.axes if self.spatial else ()
        tree = KDTree(self._space.shares(tried))
        bad = np.arange(tree.n) < count
        if self.spatial and not cautious and tree.n > 2:
            neighbours = tree.query(tree.data[:count], [2, 3])[1]
            bad[:count] = twice | bad[neighbours].any(axis=1)
        # One level on from a success is always worth a try, or the edge could not be reached.
        step = 1.001 * max((1 / (len(axis) - 1) for axis in axes if len(axis) > 1), default=0)

        def verdicts(X: Coordinates) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
            X = self._space.shares(X)
            distance, nearest = tree.query(X)
            exact = distance == 0
            out = bad[nearest] & exact
            if self.spatial and tree.n > count and bad.any():
                to_bad, to_good = (KDTree(tree.data[m]).query(X)[0] for m in (bad, ~bad))
                out |= (to_bad < _MARGIN * to_good) & ((to_good > step) | (to_bad < to_good))
            return ~out, exact & (nearest >= count)

        return verdicts

    def table(self) -> pd.DataFrame:
        """A row for each failed call: its decision, the reason, and whether the job was lost."""
        names = self._space.columns
        decisions = [self._space.fields(self.ledger.job(each.job).x) for each in self.attempts]
        table = pd.DataFrame(self.attempts, columns=["job", "reason", "lost"])
        return pd.concat(
            [pd.DataFrame(decisions, columns=names), table.iloc[:, 1:]], axis=1
        ).set_axis(pd.Index(table["job"], name="job"))

    def notes(self, dropped: Collection[str]) -> list[str]:
        """Sentences for the result."""
        if not self.attempts:
            return []
        reason = Counter(each.reason for each in self.attempts).most_common(1)[0][0]
        sentences = [
            f"Failed calls: {len(self.attempts):,}. Replications lost: {self.lost:,}. "
            f"The commonest reason: {reason.splitlines()[0][:200]}"
        ]
        if dropped:
            sentences.append(f"Always failed, and left out: {'; '.join(list(dropped)[:8])}.")
        return sentences

    def dropped(self) -> list[str]:
        """In words, the decisions that were dropped because they always failed."""
        points = self.ledger.coordinates([*filter(self.hopeless, self._with_losses())])
        return [self._space.describe(self._space.decode(row)) for row in points.tolist()]
