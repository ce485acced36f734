import pytest

from hsisub.subspace import variance
from hsisub.subspace.base import Problem


@pytest.mark.parametrize(("share", "dimension"), [(0.4, 1), (0.9, 4), (0.99, 6), (1, 6)])
def test_fewest_components_that_reach_the_share(problem_with, share, dimension):
    answer = variance.estimate(problem_with([10, 5, 2.5, 1.2, 1, 0.8], 100), share=share)
    assert answer.dimension == dimension
    assert answer.scores[dimension - 1] < share <= answer.scores[dimension]


def test_all_the_variance_of_noise_free_data_is_in_their_rank(mixed_pixels):
    assert variance.estimate(Problem.of(mixed_pixels(500, 30, 4, noise=0)), share=1).dimension == 3


@pytest.mark.parametrize("share", [0, 99, float("nan")])
def test_a_share_outside_0_to_1_is_refused(problem_with, share):
    with pytest.raises(ValueError, match="share must be"):
        variance.estimate(problem_with([2, 1], 100), share=share)
