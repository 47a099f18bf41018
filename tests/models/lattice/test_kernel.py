import unittest

import numpy as np
import pytest
import torch
from gpytorch.kernels import MaternKernel, RBFKernel
from gpytorch.test.base_kernel_test_case import BaseKernelTestCase

from gpovs import GpovsError
from gpovs.models import PowerExponentialKernel
from gpovs.models.lattice.kernel import Matern
from tests.oracles import power_exponential, tensor


class TestAsAGPyTorchKernel(unittest.TestCase, BaseKernelTestCase):
    def setUp(self):
        torch.manual_seed(0)

    def create_kernel_no_ard(self, **kwargs):
        return PowerExponentialKernel(**kwargs)

    def create_kernel_ard(self, num_dims, **kwargs):
        return PowerExponentialKernel(ard_num_dims=num_dims, **kwargs)


def lattice_points(n, d, seed=0):
    return tensor(np.random.default_rng(seed).integers(0, 6, (n, d)))


@pytest.mark.parametrize("d", [1, 2, 3, 4])
@pytest.mark.parametrize("power", [1, 1.37, 2])
def test_both_paths_follow_the_formula(power, d):
    kernel = PowerExponentialKernel(power=power, ard_num_dims=d).double()
    lengths = np.linspace(0.7, 4, d)
    kernel.lengthscale, kernel.outputscale = lengths, 2.3
    X, Z = lattice_points(9, d), lattice_points(30, d, seed=1)
    expected = power_exponential(X, Z, 2.3, lengths**-power, power)
    np.testing.assert_allclose(kernel(X, Z).to_dense().detach(), expected, rtol=1e-12)
    np.testing.assert_allclose(kernel.against(Z)(X), expected, rtol=1e-12)


def test_power_two_is_the_squared_exponential():
    ours, theirs = PowerExponentialKernel(power=2).double(), RBFKernel().double()
    ours.lengthscale, theirs.lengthscale = 2 * 2**0.5, 2.0
    X = lattice_points(8, 2)
    torch.testing.assert_close(ours(X).to_dense(), theirs(X).to_dense())


def test_labels_are_all_equally_far_apart():
    kernel = PowerExponentialKernel(categorical_dims=[0]).double()
    row = kernel(tensor([[0], [1], [5]])).to_dense()[0]
    assert row.tolist() == pytest.approx([1, np.exp(-1), np.exp(-1)])


def test_gradients_are_finite_where_points_coincide():
    kernel = PowerExponentialKernel(ard_num_dims=2).double()
    X = tensor([[1, 2], [1, 2], [1, 3]]).requires_grad_()
    gradients = torch.autograd.grad(kernel(X).to_dense().sum(), [X, *kernel.parameters()])
    assert all(gradient.isfinite().all() for gradient in gradients)


def test_setters_keep_float64():
    kernel = PowerExponentialKernel().double()
    kernel.lengthscale, kernel.outputscale, kernel.power = 0.1, 0.3, 1.9
    values = [kernel.lengthscale.item(), kernel.outputscale.item(), kernel.power.item()]
    assert values == pytest.approx([0.1, 0.3, 1.9], rel=1e-14)


@pytest.mark.parametrize("power", [0.5, 2.1, "2"])
def test_a_power_outside_its_range_is_refused(power):
    with pytest.raises(GpovsError, match=r"\[1, 2\]"):
        PowerExponentialKernel(power=power)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_both_paths_of_the_matern_kernel_equal_gpytorchs(d):
    ours, theirs = Matern(ard_num_dims=d).double(), MaternKernel(2.5, ard_num_dims=d).double()
    ours.lengthscale = theirs.lengthscale = tensor(np.linspace(0.7, 4, d))
    ours.outputscale = 3.0
    X, Z = lattice_points(9, d), lattice_points(30, d, seed=1)
    torch.testing.assert_close(ours(X, Z).to_dense(), 3 * theirs(X, Z).to_dense())
    torch.testing.assert_close(ours.against(Z)(X), 3 * theirs(X, Z).to_dense())
