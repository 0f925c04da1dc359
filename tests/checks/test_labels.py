"""Names on dicts and pandas objects are honoured or refused. Plain arrays give the right values."""

import numpy as np
import pandas as pd
import pytest

import gbcore as gb
from gbcore import checks

NAMES = ("heat", "fan")
HOURS = pd.date_range("2024-01-01", periods=3, freq="h")
PLANT = gb.plants.LinearPlant(
    np.diag([0.8, 0.5]),
    [[1.0, 0.2], [0.0, 1.0]],
    np.eye(2),
    process_covariance=0.01,
    input_names=NAMES,
    output_names=["level", "flow"],
)
RUN = gb.simulate(PLANT, np.random.default_rng(0).standard_normal((200, 2)))
U, Y = RUN.to_frame()[["heat", "fan"]], RUN.to_frame()[["level", "flow"]]
NAMED, PLAIN = gb.fit(U, Y, 2, 3), gb.fit(RUN.u, RUN.y, 2, 3)
MEAN = PLAIN.predict(RUN.u[10:12], RUN.y[10:12], RUN.u[12:15]).mean


@pytest.mark.parametrize(
    ("value", "options", "expected"),
    [
        ({"fan": 0.1, "heat": 2}, {}, [[2, 0.1]] * 3),
        (pd.Series({"fan": 0.1, "heat": 2}), {}, [[2, 0.1]] * 3),
        (pd.Series({"fan": 0.1}), {"missing": np.inf}, [[np.inf, 0.1]] * 3),
        ({}, {"missing": 7.0}, [[7, 7]] * 3),
        ({"fan": [1, 2, 3], "heat": 0}, {}, [[0, 1], [0, 2], [0, 3]]),
        ({"fan": [1, 2], "heat": [4, 5, 6, 7]}, {"hold": True}, [[4, 1], [5, 2], [6, 2]]),
        (pd.DataFrame({"fan": [1, 2, 3], "heat": 0}, HOURS), {}, [[0, 1], [0, 2], [0, 3]]),
        (pd.DataFrame({"fan": [1, 2, 3]}), {"missing": 9.0}, [[9, 1], [9, 2], [9, 3]]),
        (pd.Series([1, 2, 3], name="fan"), {"missing": 9.0}, [[9, 1], [9, 2], [9, 3]]),
        (pd.Series([1, 2, 3], HOURS, name="tariff"), {}, [[1, 1], [2, 2], [3, 3]]),
        (pd.Series([1, 2, 3], HOURS.astype(str)), {}, [[1, 1], [2, 2], [3, 3]]),
        (pd.Series([1, 2], HOURS[:2]), {"hold": True}, [[1, 1], [2, 2], [2, 2]]),
        (pd.Series([1, 2]), {"hold": True}, [[1, 2]] * 3),
        (pd.DataFrame([[1, 2]]), {}, [[1, 2]] * 3),
        (np.arange(5), {"hold": True}, [[0, 0], [1, 1], [2, 2]]),
        (np.arange(4).reshape(2, 2), {"hold": True}, [[0, 1], [2, 3], [2, 3]]),
        ([{"fan": 1, "heat": 2}] * 3, {}, [[2, 1]] * 3),
    ],
)
def test_a_schedule_goes_by_name(value, options, expected):
    np.testing.assert_array_equal(
        checks.schedule("x", value, 3, NAMES, **options), np.ravel(expected)
    )


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"fan": 1}, "no value for 'heat'"),
        ({"fan": 1, "haet": 2}, "'haet'"),
        (pd.Series({"a": 1, "b": 2, "c": 3}), "'a'"),
        (pd.Series([1, 2], ["fan", "fan"]), "more than once"),
        (pd.DataFrame(np.ones((3, 2)), columns=["fan", "pump"]), "'pump'"),
        (pd.Series([1, 2, 3], HOURS[::-1]), "oldest first"),
        (pd.Series([1, 2, 3], [0, 1, 5]), "consecutive"),
        (pd.Series([1, 2], HOURS[:2]), "shape"),
        ({"fan": [1, 2], "heat": 0}, r"x\['fan'\]"),
        ({"fan": pd.Series(1, HOURS), "heat": pd.Series(1, HOURS.shift(1))}, "different indexes"),
    ],
)
def test_a_schedule_refuses_labels_that_it_cannot_honour(value, message):
    with pytest.raises(gb.DataError, match=message):
        checks.schedule("x", value, 3, NAMES)


def test_a_weight_matrix_is_ordered_on_both_axes():
    wanted = pd.DataFrame([[1.0, 2.0], [3.0, 4.0]], NAMES, NAMES)
    bare_rows = wanted.iloc[::-1, ::-1].reset_index(drop=True)
    for table in (wanted, wanted[::-1], wanted.iloc[:, ::-1], wanted.iloc[::-1, ::-1], bare_rows):
        np.testing.assert_array_equal(checks.weight_matrix("Q", table, NAMES), wanted)
    with pytest.raises(gb.DataError, match="'pump'"):
        checks.weight_matrix("Q", wanted.rename(index={"fan": "pump"}), NAMES)


@pytest.mark.parametrize(
    "dress",
    [
        lambda frame: frame.iloc[:, ::-1],
        lambda frame: frame.iloc[:, ::-1].to_dict("list"),
        lambda frame: frame.iloc[:, ::-1].to_dict("records"),
        lambda frame: [row[::-1] for _, row in frame.iterrows()],
        lambda frame: pd.DataFrame(frame.to_numpy()),
    ],
)
def test_a_prediction_goes_by_name(dress):
    mean = NAMED.predict(dress(U[10:12]), dress(Y[10:12]), dress(U[12:15])).mean
    np.testing.assert_allclose(mean, MEAN)


def test_a_predictor_fitted_on_arrays_takes_any_names_by_position():
    np.testing.assert_allclose(PLAIN.predict(U[10:12], Y[10:12], U[12:15]).mean, MEAN)
    u, y = U.set_axis(["u0", "u1"], axis=1), Y.set_axis(["y0", "y1"], axis=1)
    np.testing.assert_allclose(PLAIN.predict(u.iloc[10:12, ::-1], y[10:12], u[12:15]).mean, MEAN)
    with pytest.raises(gb.DataError, match="u_ini has the label 'y0'"):
        PLAIN.predict(y[10:12], u[10:12], u[12:15])


@pytest.mark.parametrize("names", [("u[1]", "u[0]"), (1, 0), ("u1", "fan")])
def test_labels_that_could_mean_another_order_are_not_taken_by_position(names):
    with pytest.raises(gb.DataError, match="label"):
        PLAIN.predict(U[10:12].set_axis(names, axis=1), Y[10:12], U[12:15])


@pytest.mark.parametrize(
    ("value", "expected"), [({2: 5.0, 1: 7.0}, [7, 5]), ({2: 5.0}, [9, 5]), ({1: 7.0}, [7, 9])]
)
def test_numbered_columns_go_by_their_number(value, expected):
    for given in (value, pd.Series(value)):
        assert checks.schedule("x", given, 1, ("1", "2"), missing=9.0).tolist() == expected


@pytest.mark.parametrize(
    "call",
    [
        lambda u, y: NAMED.predict(u[:2], y[:2], RUN.u[:3]),
        lambda u, y: gb.SPC(NAMED, 1.0, 1.0).plan(u[:2], y[:2]),
        lambda u, y: NAMED.update(u, y),
        lambda u, y: gb.validate(NAMED, u, y),
        lambda u, y: gb.calibrate(NAMED, u, y),
        lambda u, y: gb.fit([U, u], [Y, y], 2, 3),
        lambda u, y: gb.simulate(PLANT, u),
        lambda u, y: gb.simulate(PLANT, gb.SPC(NAMED, 1.0, 1.0), 2, u_ini=u, y_ini=y),
    ],
)
def test_swapped_partly_matching_and_repeated_columns_are_refused(call):
    call(U, Y)
    for u, y in ((Y, U), (U.rename(columns={"fan": "pump"}), Y), (U[["fan", "fan"]], Y)):
        with pytest.raises(gb.DataError, match="label"):
            call(u, y)


@pytest.mark.parametrize("names", [("heat", "level"), (1, 2), (0, 1)])
def test_the_name_of_a_series_is_a_label(names):
    u, y = U["heat"].rename(names[0]), Y["level"].rename(names[1])
    predictor = gb.fit(u, y, 2, 3)
    predictor.predict(u[:2], y[:2].rename(None), u[2:5])
    predictor.update(u.to_frame().iloc[7], y.to_frame().iloc[7])
    with pytest.raises(gb.DataError, match="label"):
        predictor.predict(y[:2], u[:2], u[2:5])


def test_a_row_updates_by_name():
    expected = PLAIN.update(RUN.u[5], RUN.y[5]).M_u
    for u, y in ((U.iloc[5, ::-1], Y.iloc[5, ::-1]), (dict(U.iloc[5, ::-1]), dict(Y.iloc[5]))):
        np.testing.assert_allclose(NAMED.update(u, y).M_u, expected)


def test_the_cost_of_a_simulation_goes_by_name():
    expected = (RUN.y - [2, 1]) ** 2 @ [3, 5] + RUN.u**2 @ [7, 0]
    Q = pd.DataFrame(np.diag([5, 3]), ["flow", "level"], ["flow", "level"])
    cost = RUN.cost(Q, {"fan": 0, "heat": 7}, pd.Series({"flow": 1, "level": 2}))
    assert cost == pytest.approx(expected.sum())
