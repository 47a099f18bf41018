"""How much effort the tests take: `make test` is quick, and `make audit` spares nothing.

The audit runs every test, with the larger of each `sized` pair, and without the `shortcuts`.
"""

import contextlib
import os

import pytest

from tests.shared_fits import remembering

AUDIT = bool(os.environ.get("GPOVS_AUDIT"))
# Short fits, steps that each add a third to the replications, and few draws for the gap.
ROUGH = {
    "models.lattice.gp.LatticeGP.fit_steps": 2,
    "models.lattice.item_gp.ItemGP.fit_steps": 2,
    "models.lattice.profile._MOST_TRIALS": 1,
    "models.lattice.profile._MOST_STEPS": 1,
    "constants.STEPS": 3,
    "constants.WIDE_STEPS": 3,
    "constants.DRAWS": 400,
    "constants.RIVALS": 100,
    "constants.PROGRAMME_DRAWS": 3,
    "constants.COMBINATIONS": 6,
    "policies.lattice.combinations._GAP_DRAWS": 10,
}


def sized(quick, audit):
    """A number of runs, a budget or some cases, by how the tests are being run."""
    return audit if AUDIT else quick


def in_audit(*cases):
    """More cases for `parametrize`, of a behaviour that the cases beside them already test."""
    return cases if AUDIT else ()


@contextlib.contextmanager
def shortcuts(fits, *, rough, renders):
    """Spare a test the work that it does not look at.

    Args:
        fits: The folder in which the tests share their fits.
        rough: Whether the test is of wording, storage or wiring, and so needs no careful search.
        renders: Whether a report's pictures are to be rendered. They are plotted in any case.
    """
    from gpovs.report.panels import Picture
    from gpovs.study.record.storage import Storage

    def connect_without_waiting(storage, connect=Storage._connect):
        # Only a power cut could tell the difference. A killed process loses nothing by it.
        (connection := connect(storage)).execute("PRAGMA synchronous = OFF")
        return connection

    def save_unless_for_a_page(picture, *arguments, save=Picture.savefig, **options):
        if options.get("format") != "svg":
            save(picture, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gpovs.models.lattice.fitting.minimize", remembering(fits))
        patch.setattr(Storage, "_connect", connect_without_waiting)
        # A picture of progress fits the model again at each of its moments.
        patch.setattr("gpovs.report.progress._MOMENTS", 3)
        if rough:
            for name, value in ROUGH.items():
                patch.setattr(f"gpovs.{name}", value)
        if not renders:
            patch.setattr(Picture, "savefig", save_unless_for_a_page)
        yield
