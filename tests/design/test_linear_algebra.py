import numpy as np
import pytest

from mrlik.design.linear_algebra import independent_columns


@pytest.mark.parametrize("rows", [150, 400])
def test_a_column_is_dropped_if_earlier_ones_explain_it_in_whichever_block_they_are(rows):
    rng = np.random.default_rng(0)
    matrix, dependent = rng.normal(size=(rows, 200)), [0, 5, 63, 64, 70, 129]
    for column in dependent:
        matrix[:, column] = matrix[:, :column] @ rng.normal(size=column)
    expected = np.delete(np.arange(200), dependent)[:rows]
    assert independent_columns(matrix * 10.0 ** rng.integers(-6, 6, 200)).tolist() == expected.tolist()


def test_nearly_equal_columns_do_not_hide_a_later_dependence():
    matrix = np.random.default_rng(1).normal(size=(300, 140))
    matrix[:, 71] = matrix[:, 70] + 1e-8 * matrix[:, 71]
    matrix[:, 139] = matrix[:, :70].sum(axis=1)
    assert independent_columns(matrix).tolist() == list(range(139))
