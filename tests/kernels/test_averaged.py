import pytest
import torch
from torch.testing import assert_close

from seek_bo.kernels.averaged import AveragedKernel
from tests.helpers import sobol


@pytest.fixture
def kernel():
    kernel = AveragedKernel(3, torch.Size([2]), members=3, regions=2).double()
    kernel.members += 0.5 * torch.randn_like(kernel.members)
    kernel.weights.copy_(torch.tensor([[0.5, 0.3, 0.2], [1.5, 0.1, 0.0]]))
    kernel.is_bump[:, :, 0] = True
    return kernel


def test_equals_the_weighted_sum_of_plain_seek_kernels(kernel):
    A, B = sobol(5, 3), sobol(5, 3, seed=1)
    for i in range(2):
        parts = [w * kernel[i].member(j)(A, B).to_dense() for j, w in enumerate(kernel.weights[i])]
        assert_close(kernel(A, B).to_dense()[i], sum(parts), atol=1e-10, rtol=0)
        assert_close(kernel(A, B, diag=True)[i], sum(parts).diagonal(), atol=1e-10, rtol=0)


def test_first_and_second_derivatives_in_the_input(kernel):
    x, train = sobol(2, 3).requires_grad_(), sobol(4, 3, seed=1)
    assert torch.autograd.gradcheck(lambda x: kernel.blocks(x, train), x)
    assert torch.autograd.gradgradcheck(lambda x: kernel.blocks(x, train), x)
