import errno
import os
from pathlib import Path

import numpy as np
import pytest
import torch

import gpovs
from gpovs.errors import InputError
from gpovs.models import LatticeGP

STORED = Path(__file__).parent / "model_format_1.json"
X = [[0, 0], [1, 1], [1, 1], [3, 0], [4, 1]]
Y = [[105.0], [90.0], [94.0], [120.0], [101.0]]
SPACE = gpovs.Lattice({"x": (0, 4), "mode": ["café", "=rail"]}, constraints=lambda x: x["x"] != 2)


@pytest.mark.parametrize(
    "options", [{}, {"power": 1.5, "noise": 4.0}, {"train_Yvar": [[1], [2], [3], [4], [5]]}]
)
def test_a_saved_model_predicts_as_before(tmp_path, options):
    model = LatticeGP(X, Y, space=SPACE, **options).fit(restarts=0)
    model.covar_module.raw_outputscale.requires_grad_(False)
    gpovs.save_model(model, tmp_path / "model.json")
    loaded = gpovs.load_model(tmp_path / "model.json")
    assert list(loaded.space) == list(SPACE)
    points = SPACE.points()
    torch.testing.assert_close(loaded.interval(points, 0.9), model.interval(points, 0.9))
    torch.testing.assert_close(loaded.noise_at(points), model.noise_at(points))


def test_the_stored_file_of_format_1_gives_the_kriging_mean():
    # It holds 10 at x = 0 and 14 at x = 2, with mean 11, α₀ = 9, lengthscale 2, p = 1 and noise 1.
    covariance = 9 * np.exp(-np.array([[0, 1], [1, 0]])) + np.eye(2)
    expected = 11 + 9 * np.exp([-1.5, -0.5]) @ np.linalg.solve(covariance, [-1, 3])
    mean = gpovs.load_model(STORED).posterior(torch.tensor([[3.0]])).mean
    assert mean.item() == pytest.approx(expected)


def test_the_stored_file_of_format_2_measures_crowded_levels_by_rank():
    # The levels double from 1 to 16, and it holds one result, at 4.
    model = gpovs.load_model(STORED.with_name("model_format_2.json"))
    variance = model.posterior(model.space.points()).variance.flatten()
    torch.testing.assert_close(variance, variance.flip(0))
    assert variance[2] < variance[1] < variance[0]


def test_the_stored_file_of_format_3_predicts_three_outputs_as_when_it_was_saved():
    model = gpovs.load_model(STORED.with_name("model_format_3.json"))
    posterior = model.posterior(torch.tensor([[2.0, 7.0]]).double())
    assert posterior.mean[0].tolist() == pytest.approx([-3.6783699, 9.3850766, 0.39585526])
    assert posterior.variance[0].tolist() == pytest.approx([0.62108891, 5.635893, 0.01258829])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('"format": 1', '"format": 4'), "format 4.*Upgrade"),
        (lambda text: text.replace("14.0", "15.0"), "damaged"),
        (lambda text: text[:100], "damaged"),
        (lambda text: "[]", "not a gpovs model"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(tmp_path, change, message):
    (tmp_path / "model.json").write_text(change(STORED.read_text()))
    with pytest.raises(InputError, match=message):
        gpovs.load_model(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"basis": lambda X: X}, "basis"),
        ({"noise": lambda X: X[:, 0] + 1}, "noise"),
        ({"space": gpovs.Lattice({"x": (0, 4), "rule": [min, max]})}, "objects"),
    ],
)
def test_what_a_file_cannot_hold_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        gpovs.save_model(LatticeGP(X, Y, **options), tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "model.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        gpovs.save_model(LatticeGP(X, Y), tmp_path / "model.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
