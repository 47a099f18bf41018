"""What a study has learnt, kept in its file so that opening it does not repeat every fit.

A checkpoint holds nothing that the events do not imply. One that is missing, damaged or out of date
is passed over, and the belief is learnt from the events again.
"""

from __future__ import annotations

import hashlib
import logging
import time
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Literal

from gpovs.goals.reader import Reader
from gpovs.models.belief import Belief
from gpovs.study.learning.learning import Learnt
from gpovs.study.record.ledger import Ledger
from gpovs.study.record.packing import packed, unpacked
from gpovs.study.record.storage import Storage
from gpovs.study.setup.setup import Setup

_log = logging.getLogger("gpovs")

# The belief at the latest decision, and the one that was fitted to all the results for an answer.
Name = Literal["course", "answer"]

# A checkpoint is due after this many seconds of learning, and this many times the last one's cost.
LEAST_SECONDS, _COST_RATIO = 0.1, 10


class Checkpoints:
    """The checkpoints of one study, until its results are amended.

    Args:
        storage: The study's file, if it has one.
        stored: By name, those in the file that were taken under the present setup and results.
    """

    def __init__(self, storage: Storage | None, stored: Mapping[str, bytes]) -> None:
        self._storage, self._stored = storage, dict(stored)
        self._unsaved_seconds, self._cost = 0.0, 0.0
        self._moments: dict[Name, tuple[int, int]] = {}

    def take(
        self, name: Name, setup: Setup, ledger: Ledger, reader: Reader | None
    ) -> Learnt | None:
        """The stored belief of this name, if there is one that can be used. It is given once."""
        if (data := self._stored.pop(name, None)) is None or _has_users_code(setup.prior):
            return None
        try:
            if (tree := unpacked(data))["key"] != _key(setup):
                return None
            learnt = Learnt.restored(tree["learnt"], setup, ledger, reader)
        except Exception:
            _log.warning("A checkpoint could not be read, so the fits are repeated.", exc_info=True)
            return None
        self._moments[name] = learnt.updates, learnt.results
        return learnt

    def add_work(self, seconds: float) -> None:
        """Count time spent on learning, which a reader of the file would have to repeat."""
        self._unsaved_seconds += seconds

    @property
    def is_due(self) -> bool:
        return self._unsaved_seconds >= max(LEAST_SECONDS, _COST_RATIO * self._cost)

    def save(self, name: Name, learnt: Learnt, setup: Setup) -> None:
        """Replace the checkpoint of this name, if this process is the one that writes the file."""
        start, moment = time.perf_counter(), (learnt.updates, learnt.results)
        is_new = learnt.results and self._moments.get(name) != moment
        if not (is_new and self._storage and self._storage.is_held):
            return
        if not _has_users_code(setup.prior):
            data = packed({"key": _key(setup), "learnt": learnt.snapshot()})
            self._storage.save_checkpoint(name, data)
        self._moments[name] = moment
        self._unsaved_seconds, self._cost = 0.0, time.perf_counter() - start


def _has_users_code(prior: Belief) -> bool:
    """Whether it has a class or function of the user's, of which a file cannot tell an edit."""
    record = prior.to_record()
    functions = record.get("mode", record).get("functions")
    return bool(functions) or not type(prior).__module__.startswith("gpovs.")


def _key(setup: Setup) -> list[object]:
    """What the events do not say. A study loaded without its objective's function models that."""
    return [_release(), bool(setup.goal.exact)]


@cache
def _release() -> str:
    """A digest of this package's source, since other code may learn otherwise from the events."""
    digest = hashlib.sha256()
    for file in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()
