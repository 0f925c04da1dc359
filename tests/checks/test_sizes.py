"""A very large request is served or refused with a DataError, and raises nothing else."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gbcore as gb
from gbcore import checks

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=80)
HUGE = st.builds(lambda sign, n: sign * 10**n, st.sampled_from([1, -1]), st.integers(12, 420))
EXTREME = HUGE | st.sampled_from([2**63, 1e300, 1e-300, 5e-324, "1ns", "9" * 30 + "d", "9" * 5000])
SIGNAL = np.random.default_rng(0).normal(size=30)
ARGUMENTS = ["header", "time", "tag", "year", "missing", "sample_time", "resample", "max_gap"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("logs") / "log.csv" for _ in range(2)]
    for path, times in zip(paths, [range(30), pd.date_range("2024", periods=30)], strict=True):
        pd.DataFrame({"time": times, "y": SIGNAL}).to_csv(path, index=False)
    return paths


@SEEDED
@given(st.sampled_from(ARGUMENTS), EXTREME, st.booleans())
def test_the_arguments_of_the_reader(files, name, value, dated):
    arguments = ({"resample": 86_400 if dated else 1} if name == "max_gap" else {}) | {name: value}
    with warnings.catch_warnings(), contextlib.suppress(gb.DataError):
        warnings.simplefilter("ignore")
        assert 1 <= len(gb.read_log(files[dated], **arguments)) <= 30


@SEEDED
@given(st.sampled_from(["t_ini", "t_f", "stride"]), HUGE)
def test_the_sizes_of_a_data_matrix(name, value):
    with contextlib.suppress(gb.DataError):
        assert gb.data_matrix(SIGNAL, SIGNAL, **{"t_ini": 1, "t_f": 2, name: value}).shape == (6, 1)


@pytest.mark.parametrize(
    "ask",
    [
        lambda: checks.integer("x", 10**5000, 0),
        lambda: checks.flag("x", 10**5000),
        lambda: checks.number("x", 10**400),
        lambda: checks.numbers("x", [10**400]),
        lambda: checks.numbers("x", range(10**17)),
        lambda: checks.numbers("x", np.broadcast_to(1.0, 10**17)),
        lambda: checks.covariance("x", 1.0, 10**9),
    ],
)
def test_what_cannot_be_held_is_named(ask):
    with pytest.raises(gb.DataError, match=r"\bx\b"):
        ask()


def test_windows_and_forecasts_beyond_the_memory_are_refused(monkeypatch):
    monkeypatch.setattr("gbcore.checks.memory.capacity", lambda: 100)
    rows = pd.DataFrame({"issued": [0], "valid": [0], "value": [1.0]})
    for extra in ((), (SIGNAL, rows)):
        with pytest.raises(gb.DataError, match="t_f=5 .*memory"):
            gb.data_matrix(SIGNAL, SIGNAL, 1, 5, *extra)
