import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from countar.exceptions import LimitError
from countar.numerics import tables
from countar.numerics.pmf_table import PmfTable


def poisson(mean, width):
    return stats.poisson.pmf(np.arange(width), mean)


@pytest.mark.parametrize(("mean", "width"), [(3, 60), (400, 900)], ids=["direct", "fft"])
def test_convolution_adds_poisson_counts(mean, width):
    first, second = poisson(mean / 2, width), poisson(mean, width)
    expected = poisson(1.5 * mean, 2 * width - 1)
    assert_allclose(tables.convolve(first, second), expected, rtol=1e-10, atol=1e-16)
    assert_allclose(tables.convolve_all([first, second]), expected, rtol=1e-10, atol=1e-15)
    assert_allclose(tables.convolve_rows(first, second), expected[:width], rtol=1e-10, atol=1e-250)
    assert_allclose(first @ tables.shift_matrix(second), expected[:width], rtol=1e-10, atol=1e-250)


@pytest.mark.parametrize("width", [8, 30, 2000])
def test_a_table_grows_from_any_first_width(width):
    law = stats.nbinom(2, 0.05)
    for pmf in (
        tables.tabulate(lambda size: law.pmf(np.arange(size)), width),
        tables.invert_pgf(lambda s: (0.05 / (1 - 0.95 * s)) ** 2, width),
    ):
        assert pmf.min() >= 0 and law.sf(len(pmf)) < 1e-13
        assert_allclose(pmf, law.pmf(np.arange(len(pmf))), rtol=0, atol=1e-15)


def test_a_table_past_the_limit_is_refused_before_it_is_made():
    with pytest.raises(LimitError, match="limit"):
        tables.first_width(1e9, 1e9)


def test_table_reads_like_scipy():
    law, k = stats.skellam(5.3, 2.0), np.arange(-30, 50)
    table = PmfTable(law.pmf(k)[None], -30)
    assert_allclose([table.mean[0], table.var[0]], law.stats())
    assert table.mode[0] == 3
    for level in (0.001, 0.5, 0.975):
        assert table.quantile(level)[0] == law.ppf(level)
    assert_allclose([table.below(2), table.at(2)], [[law.cdf(1)], [law.pmf(2)]])
    assert_allclose(table.above(35), law.pmf(np.arange(36, 80)).sum())


def test_an_exact_tie_gives_the_smaller_value():
    table = PmfTable(np.full((1, 10), 0.1))
    assert [table.quantile(level)[0] for level in (0.3, 0.5, 0.8)] == [2, 4, 7]
    assert table.mode[0] == 0


def test_stacking_aligns_values_and_keeps_unknown_rows():
    halves = np.array([[0.5, 0.5]])
    table = PmfTable.stack([PmfTable(halves, -2), PmfTable.unknown(1), PmfTable(halves, 1)])
    assert_array_equal(table.mean, [-1.5, np.nan, 1.5])
    assert_array_equal(table.quantile(0.9), [-1, np.nan, 2])
