"""A seed keeps the counts that it gives to each system."""

import numpy as np
import pytest

from simstudy.generators.power_law import PowerLaw


@pytest.mark.parametrize("end_time", [[3] * 11 + [5] * 11, [5] * 22])
def test_systems_of_equal_weight_keep_their_counts(end_time):
    """Their chance is a half but for the last bit, which depends on the order of a sum."""
    generator = PowerLaw(beta=[1.5, 1.5], alpha=[5, 3], end_time=end_time)
    data, length = generator.generate(np.random.default_rng(1), 1000).data, 4096 // 44
    weights = generator.exposure().T
    shares = weights / weights.sum(axis=-1, keepdims=True)
    wanted = np.random.default_rng([data.allocation.seed, 0]).multinomial(
        data.counts[:length], shares
    )
    np.testing.assert_array_equal(data.system_counts[:length], wanted.transpose(0, 2, 1))
