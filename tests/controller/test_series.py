import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from controller.series import Series


@given(
    st.lists(st.none() | st.integers(-99, 99), min_size=1, max_size=12),
    st.integers(1, 9),
    st.integers(-5, 20),
)
def test_means_equal_those_of_the_series_spelled_out_by_the_second(values, width_s, start_s):
    series = Series.regular(1.7e9, 4, np.array(values, dtype=float))
    edges_s = start_s + width_s * np.arange(8)
    by_second = dict(enumerate(np.repeat(values, 4)))
    known = [
        [by_second[s] for s in range(a, a + width_s) if by_second.get(s) is not None] for a in edges_s[:-1]
    ]
    expected = [np.mean(part) if part else np.nan for part in known]
    np.testing.assert_allclose(series.means(1.7e9 + edges_s), expected, atol=1e-9)


def test_newer_values_replace_only_what_they_cover():
    merged = Series.regular(0, 10, [1, 2, 3]).updated(Series.regular(15, 10, [np.nan, 9]))
    assert merged.at(np.array([5.0, 16, 24, 26, 34])).tolist() == [1, 2, 3, 9, 9]
