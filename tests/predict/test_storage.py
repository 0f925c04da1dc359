"""Saving and loading predictors, and files that are not what they should be."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import first_order, numbers_of
from numpy.testing import assert_allclose, assert_array_equal

import gbcore as gb

DATA = Path(__file__).parents[1] / "data"


def recipe(rows):
    """Return part of the log behind the fixtures, which no random generator enters."""
    t = np.arange(260.0)
    u, v, e = np.sin(t**2), np.cos(t**2 / 3), 0.1 * np.sin(t**2 / 7)
    y = np.convolve(0.5 * u + 0.2 * v + e, 0.8 ** np.arange(30))[:260] + 20
    forecasts = v[:, None] + 0.3 * np.sin(np.outer(t, [2, 3, 5]) ** 2 / 11)
    named = {"u": pd.Series(u, name="Wärme"), "y": pd.Series(y, name="T room")}
    named |= {"v": pd.Series(v, name="outside"), "forecasts": forecasts}
    return {key: value[rows] for key, value in named.items()}


def continued(predictor, rows, forgetting):
    new = dated(rows) if predictor.sample_time == 900 else recipe(rows)
    return predictor.update(new.pop("u"), new.pop("y"), forgetting, **new)


def plain():
    return gb.fit(**recipe(slice(150)) | {"forecasts": None}, t_ini=2, t_f=3, causal=False)


def with_every_option():
    options = {"causal": True, "feedthrough": True, "stride": 2}
    first = gb.fit(**recipe(slice(150)), t_ini=2, t_f=3, **options)
    return continued(first, slice(150, 201), 0.99)


def dated(rows):
    clock = pd.date_range("2024-03-01", periods=260, freq="15min")[rows]
    return {k: v if k == "forecasts" else v.set_axis(clock) for k, v in recipe(rows).items()}


def one_step():
    first = gb.fit(**dated(slice(150)), t_ini=3, t_f=3, feedthrough=True, one_step=True)
    return continued(first, slice(150, 201), 0.99)


def multi_step():
    return continued(gb.fit(**dated(slice(150)), t_ini=2, t_f=3), slice(150, 201), 0.99)


@pytest.mark.parametrize("make", [one_step, multi_step])
def test_version_2_files_open_whole(make):
    loaded, expected = gb.load(DATA / f"predictor-v2-{make.__name__.replace('_', '-')}.npz"), make()
    assert loaded.sample_time == 900
    loaded, expected = (continued(each, slice(201, 260), 0.9) for each in (loaded, expected))
    # The search for the prior ends within a tolerance, so its last digits depend on the machine.
    assert_allclose(numbers_of(loaded), numbers_of(expected), rtol=0.01, atol=0.01)
    assert (loaded.n_windows, loaded.n_dropped) == (expected.n_windows, 0)


@pytest.mark.parametrize("make", [one_step, multi_step])
def test_a_loaded_predictor_still_notices_a_pause(make, tmp_path):
    make().save(tmp_path / "model.npz")
    with pytest.warns(gb.DataWarning, match="dropped"):
        continued(gb.load(tmp_path / "model.npz"), slice(210, 260), 1.0)


def test_version_1_files_open_whole():
    loaded = gb.load(DATA / "predictor-v1.npz")
    assert_allclose(numbers_of(loaded), numbers_of(plain()), atol=1e-9)
    assert repr(loaded) == repr(plain())
    assert (loaded.input_names, loaded.output_names) == (("Wärme",), ("T room",))

    loaded, expected = gb.load(DATA / "predictor-v1-options.npz"), with_every_option()
    loaded, expected = (continued(each, slice(201, 260), 0.9) for each in (loaded, expected))
    assert_allclose(numbers_of(loaded), numbers_of(expected), atol=1e-9)
    assert repr(loaded) == repr(expected)


@pytest.mark.parametrize("make", [with_every_option, one_step])
def test_round_trip_is_exact_and_updates_go_on(tmp_path, make):
    predictor, path = make(), tmp_path / "no suffix"
    predictor.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert_array_equal(numbers_of(gb.load(path)), numbers_of(predictor))
    after = [continued(each, slice(201, 260), 0.8) for each in (gb.load(str(path)), predictor)]
    assert_allclose(*map(numbers_of, after), atol=1e-12)


@pytest.mark.parametrize(
    "make", [plain, one_step, lambda: gb.Predictor.from_state_space(0.9, 0.5, 1, None, 2, 3)]
)
def test_every_predictor_is_written_as_the_newest_version(tmp_path, make):
    make().save(tmp_path / "model.npz")
    with np.load(tmp_path / "model.npz") as fields:
        assert (fields["version"], fields["disturbances"].dtype.kind) == (4, "U")


@pytest.mark.parametrize("name", ["n_windows", "factor", "tail_y", "spread", "tail_forecasts"])
def test_a_file_that_lacks_a_field(tmp_path, name):
    with np.load(DATA / "predictor-v2-one-step.npz") as fields:
        np.savez(tmp_path / "model.npz", **{key: fields[key] for key in fields if key != name})
    with pytest.raises(gb.DataError):
        gb.load(tmp_path / "model.npz")


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    path = tmp_path / "model.npz"
    plain().save(path)
    before = path.read_bytes()

    def full_disk(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        gb.fit(*first_order(), 1, 2).save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_file_cut_short_or_with_a_flipped_byte(tmp_path):
    whole, path = (DATA / "predictor-v1.npz").read_bytes(), tmp_path / "model.npz"
    middle = whole.index(b"factor.npy") + 1000
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for damaged in [flipped, *(whole[:size] for size in range(0, len(whole), 499))]:
        path.write_bytes(damaged)
        with pytest.raises(gb.DataError, match="truncated, damaged or not a gbcore predictor"):
            gb.load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 5}, "version 5, newer than .* upgrade gbcore"),
        ({"format": "another"}, "is not a gbcore predictor"),
        ({"factor": np.eye(3)}, r"factor has shape \(3, 3\)"),
        ({"factor": np.zeros((16, 16))}, "damaged"),
        ({"weight": -1.0}, "weight must be a number"),
        ({"inputs": np.array([{}], dtype=object)}, "allow_pickle=False"),
    ],
)
def test_a_file_with_a_wrong_field(tmp_path, change, message):
    with np.load(DATA / "predictor-v1.npz") as fields:
        np.savez(tmp_path / "model.npz", **{**fields, **change})
    with pytest.raises(gb.DataError, match=message):
        gb.load(tmp_path / "model.npz")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": [1.0]}, "describe no prior"),
        ({"spread": np.ones(3)}, r"spread has shape \(3,\)"),
        ({"sample_time": -1.0}, "sample_time must be a number"),
        ({"one_step": False}, "factor has shape"),
    ],
)
def test_a_one_step_file_with_a_wrong_field(tmp_path, change, message):
    with np.load(DATA / "predictor-v2-one-step.npz") as fields:
        np.savez(tmp_path / "model.npz", **{**fields, **change})
    with pytest.raises(gb.DataError, match=message):
        gb.load(tmp_path / "model.npz")


def test_foreign_and_missing_files(tmp_path):
    np.savez(tmp_path / "arrays.npz", u=np.ones(3))
    (tmp_path / "log.csv").write_text("u,y\n1,2\n")
    for name in ("arrays.npz", "log.csv"):
        with pytest.raises(gb.DataError, match="not a gbcore predictor"):
            gb.load(tmp_path / name)
    with pytest.raises(gb.DataError, match="does not exist"):
        gb.load(tmp_path / "nothing.npz")
    with pytest.raises(gb.DataError, match="a folder that exists"):
        plain().save(tmp_path / "nowhere" / "model.npz")


@pytest.mark.parametrize("make", [with_every_option, one_step])
def test_the_manual_lists_every_field(tmp_path, make):
    make().save(tmp_path / "model.npz")
    manual = (DATA.parents[1] / "docs" / "file-format.md").read_text(encoding="utf-8")
    with np.load(tmp_path / "model.npz") as fields:
        assert [name for name in fields if f"`{name}`" not in manual] == []
