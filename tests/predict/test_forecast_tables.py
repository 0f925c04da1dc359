"""Forecasts with labels give the same windows as the plain array that they stand for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gbcore as gb
from gbcore.predict.forecast_tables import for_simulation
from gbcore.predict.leads import by_lead
from gbcore.predict.windows import Layout

pytestmark = pytest.mark.filterwarnings("error")

T, T_F, HOUR = 60, 12, pd.Timedelta("1h")
RNG = np.random.default_rng(0)
TIMES = pd.date_range("2023-10-28", periods=T, freq="h", tz="Europe/Zurich")  # summer time ends
WEATHER = RNG.normal(size=(T + 30, 2))
LOG = pd.DataFrame(np.c_[RNG.normal(size=(T, 2)), WEATHER[:T]], TIMES, ["u", "y", "Ta", "sun"])
TOLD = WEATHER[np.arange(T)[:, None] + np.arange(30)] + 0.1 * RNG.normal(size=(T, 30, 2))
LABELS = {
    "integers": lambda k: k,
    "digits": str,
    "timedelta": lambda k: k * HOUR,
    "timedelta as text": lambda k: str(k * HOUR),
    "hours": "{}h".format,
    "minutes": lambda k: f"+{60 * k} min",
    "minutes without a unit": lambda k: 60 * k,
    "t+k": lambda k: f"t+{k}" if k else "t",
    "padded": "lead_{:02}".format,
    "with the channel": "Ta_{}h".format,
    "with another name": "T2m_t+{}".format,
}


def windows(forecasts, names=("Ta",), log=LOG, t_f=T_F):
    logs = log if isinstance(log, list) else [log]
    u, y, v = ([each[columns] for each in logs] for columns in ("u", "y", list(names)))
    if not isinstance(log, list):
        u, y, v = u[0], y[0], v[0]
    return gb.data_matrix(u, y, 1, t_f, v, forecasts)


def shuffled(table, axis=1):
    return table.sample(frac=1, axis=axis, random_state=0)


def with_measurement(told):
    return np.concatenate([WEATHER[:T, None, : told.shape[2]], told[:, 1:]], axis=1)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("label", LABELS.values(), ids=LABELS)
def test_columns_go_by_their_lead(label, first):
    table = shuffled(pd.DataFrame(TOLD[:, first:13, 0], TIMES, map(label, range(first, 13))))
    expected = with_measurement(TOLD[:, :, :1]) if first else TOLD[:, :, :1]
    assert_array_equal(windows(table), windows(expected))
    one = by_lead("v_f", table.iloc[5], T_F, ["Ta"], 3600.0, WEATHER[5, :1])
    assert_array_equal(one, expected[5, :T_F])


@pytest.mark.parametrize("form", ["levels", "flat", "dict"])
def test_several_disturbances_go_by_name(form):
    leads = [f"{k}h" for k in range(30)]
    tables = {x: pd.DataFrame(TOLD[:, :, j], TIMES, leads) for j, x in [(1, "sun"), (0, "Ta")]}
    table = shuffled(pd.concat(tables | {"wind": tables["Ta"] + 1}, axis=1))
    table = table.set_axis(map("+".join, table.columns), axis=1) if form == "flat" else table
    names = ["Ta", "sun"]
    assert_array_equal(windows(tables if form == "dict" else table, names), windows(TOLD, names))
    assert_array_equal(by_lead("v_f", table.iloc[5], T_F, names, 3600.0), TOLD[5, :T_F])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([f"{3 * k}h" for k in range(12)], "no value 1 step"),
        (range(0, 36, 3), "no value 1 step"),
        (range(2, 14), "no value 0 step"),
        ([*range(11), 10], "several values 10"),
        ([*range(11), "11h"], "Label them alike"),
        ([f"f{k:03}" for k in range(12)], "no lead"),
        ([f"t-{k}" for k in range(12)], "no lead"),
        ([f"{k},5h" for k in range(12)], "no lead"),
        ([f"{k} weeks of rain" for k in range(12)], "no lead"),
        (pd.MultiIndex.from_product([range(12), ["Ta"]]), "no lead"),
        (TIMES[:12], "no lead"),
        ([f"{name}_{k}" for name in "ab" for k in range(6)], "a disturbance and a lead"),
    ],
)
def test_leads_that_do_not_fill_the_horizon_are_refused(labels, message):
    with pytest.raises(gb.DataError, match=message):
        windows(pd.DataFrame(TOLD[:, :12, 0], TIMES, labels))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (list("abcdefghijlmn"), "taken in order"),
        (["Ta"] * 13, "taken in order"),
        ([*range(12), "score"], "'score'.*left out"),
    ],
)
def test_labels_that_state_no_lead_are_named(labels, message):
    with pytest.warns(gb.DataWarning, match=message):
        found = windows(pd.DataFrame(TOLD[:, :13, 0], TIMES, labels))
    assert_array_equal(found, windows(TOLD[:, :, 0]))


@pytest.mark.parametrize("spacing", [HOUR, 15, 0.25])
def test_leads_in_time_need_a_clock(spacing):
    table = pd.DataFrame(TOLD[:, :, 0], columns=np.arange(30) * spacing)
    with pytest.raises(gb.DataError, match="no sample time"):
        windows(table, log=LOG.reset_index(), t_f=2)


def test_a_unit_in_the_name_of_the_leads_is_not_lost():
    log = LOG.set_axis(pd.date_range("2024", periods=T, freq="30min"))
    table = pd.DataFrame(TOLD[:, :12, 0], log.index, np.arange(12) / 2)
    assert_array_equal(windows(table.rename_axis(columns="hours"), log=log), windows(TOLD[:, :, 0]))
    for labels in (pd.RangeIndex(12, name="lead (h)"), [f"hours_{k}" for k in range(12)]):
        with pytest.raises(gb.DataError, match="no value 1 step"):
            windows(table.set_axis(labels, axis=1), log=log)


def test_named_forecasts_are_not_matched_to_unnamed_disturbances_by_position():
    tables = {x: pd.DataFrame(TOLD[:, :, j]) for j, x in [(1, "sun"), (0, "Ta")]}
    with pytest.raises(gb.DataError, match="name a disturbance"):
        gb.data_matrix(LOG.u, LOG.y, 1, T_F, WEATHER[:T], tables)


def test_columns_that_only_count_from_one_are_noticed():
    with pytest.warns(gb.DataWarning):
        windows(pd.DataFrame(TOLD[:, :12, 0], TIMES, range(1, 13)))


def rows_of(issues, leads):
    return pd.DataFrame(
        [(TIMES[i], TIMES[i] + k * HOUR, *TOLD[i, k]) for i in issues for k in leads],
        columns=["issued", "valid", "Ta", "sun"],
    )


def literally(rows, log, t_f):
    """Search the whole archive for each sample and lead."""
    known = np.full((len(log), t_f, 2), np.nan)
    entries = list(rows.sort_values("issued").itertuples(index=False))
    for i, now in enumerate(log.index):
        for issued, valid, *values in entries:
            if issued <= now and 0 <= (k := (valid - now) // HOUR) < t_f:
                known[i, k] = values
    return known


ARCHIVE = rows_of(range(0, T, 6), range(20))
LATEST = literally(ARCHIVE, LOG, T_F)
FORMS = {
    "as it is": lambda x: x,
    "other names": lambda x: x.set_axis(["a", "b", "Ta", "sun"], axis=1).iloc[:, ::-1],
    "in the index": lambda x: x.set_index(["valid", "issued"]),
    "in UTC": lambda x: x.assign(issued=x.issued.dt.tz_convert("UTC")),
    "as text": lambda x: x.astype({"issued": str, "valid": str}),
    "one column of values": lambda x: x.melt(["issued", "valid"]),
    "with leads": lambda x: x.assign(valid=x.valid - x.issued).rename(columns={"valid": "step"}),
    "leads in hours": lambda x: x.assign(lead_hours=(x.valid - x.issued) // HOUR).drop(
        columns="issued"
    ),
    "a row for each issue": lambda x: x.assign(valid=x.valid - x.issued).pivot(
        index="issued", columns="valid"
    ),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_each_step_takes_the_latest_issue(form):
    names = ["Ta", "sun"]
    assert_array_equal(windows(shuffled(form(ARCHIVE), 0), names), windows(LATEST, names))


def test_an_archive_of_one_disturbance():
    expected = windows(LATEST[:, :, 0])
    assert_array_equal(windows(ARCHIVE.set_index(["issued", "valid"])["Ta"].rename(None)), expected)
    leads = ARCHIVE.assign(lead=ARCHIVE["valid"] - ARCHIVE["issued"])
    assert_array_equal(windows(leads.pivot(index="valid", columns="lead")["Ta"]), expected)


@pytest.mark.parametrize("seed", range(5))
def test_drawn_archives_with_late_issues_gaps_and_several_experiments(seed):
    rng = np.random.default_rng(seed)
    issues = np.flatnonzero(rng.random(T) < 0.3)
    rows = pd.concat([rows_of([i], range(rng.integers(1, 12))) for i in issues])
    rows["issued"] += rng.choice([0, 1, 3599]) * pd.Timedelta("1s")
    logs = [LOG[30:].drop(TIMES[[40, 41]]), LOG[:25]]
    with pytest.warns(gb.DataWarning, match="dropped"):
        found = windows(rows, ["Ta", "sun"], logs, 3)
        expected = windows([literally(rows, log, 3) for log in logs], ["Ta", "sun"], logs, 3)
    assert_array_equal(found, expected)


def test_an_archive_that_begins_one_step_ahead_takes_the_measurement():
    found = windows(rows_of(range(T), range(1, 13)))
    assert_array_equal(found, windows(with_measurement(TOLD[:, :, :1])))


def test_an_archive_by_row_numbers():
    numbered = ARCHIVE.assign(**{x: (ARCHIVE[x] - TIMES[0]) // HOUR for x in ("issued", "valid")})
    log = LOG.reset_index(drop=True)
    assert_array_equal(windows(numbered, log=log), windows(LATEST[:, :, 0]))
    with pytest.raises(gb.DataError, match="overlap"):
        windows(numbered, log=[log, log])


@pytest.mark.parametrize(
    ("rows", "log", "message"),
    [
        (ARCHIVE, LOG.tz_convert(None), "with a time zone.*without a time zone"),
        (ARCHIVE, LOG.reset_index(), "indexed by numbers"),
        (rows_of(range(T), range(0, 30, 3))[:10], LOG, "from no sample"),
        (pd.concat([ARCHIVE, ARCHIVE.assign(Ta=0.0)]), LOG, "several values of 'Ta'"),
        (ARCHIVE.rename(columns={"Ta": "rain"}), LOG, "a column of numbers for each"),
        (ARCHIVE.set_axis(["a", "b", "Ta", "sun"], axis=1).assign(c=TIMES[0]), LOG, "Call two"),
        (ARCHIVE.assign(Ta=np.nan), LOG, "from no sample"),
        (ARCHIVE.rename(columns={"sun": "Ta"}), LOG, "forecasts"),
        (ARCHIVE.assign(issued=ARCHIVE["issued"].shift()), LOG, "'issued'.*missing"),
    ],
)
def test_an_archive_that_does_not_fit_is_refused(rows, log, message):
    with pytest.raises(gb.DataError, match=message):
        windows(rows, log=log)


def test_fit_update_and_validate_read_an_archive():
    def results(first, second):
        old, new = LOG[:45], LOG[45:]
        predictor = gb.fit(old.u, old.y, 1, 2, old.Ta, first)
        updated = predictor.update(new.u, new.y, v=new.Ta, forecasts=second)
        table = gb.validate(predictor, new.u, new.y, new.Ta, forecasts=second).table
        return np.r_[updated.M_u.ravel(), updated.M_v.ravel(), table.to_numpy(float).ravel()]

    assert_allclose(results(ARCHIVE, ARCHIVE), results(LATEST[:45, :, 0], LATEST[45:, :, 0]))


def test_one_forecast_without_lead_zero():
    ahead = pd.Series([1.0, 2.0], pd.to_timedelta([1, 2], "h"))
    with pytest.warns(gb.DataWarning, match="rename_axis"):
        assert by_lead("v_f", ahead, 3, ["Ta"], 3600.0) is ahead
    with pytest.raises(gb.DataError, match="Add lead 0"):
        by_lead("v_f", ahead.rename_axis("lead"), 3, ["Ta"], 3600.0)
    held = by_lead("v_f", ahead.rename_axis("lead"), 4, ["Ta"], 3600.0, np.zeros(1), True)
    assert held.ravel().tolist() == [0, 1, 2, 2]


def test_one_forecast_with_times_or_names_is_left_as_it_is():
    names = ["Ta", "sun"]
    for value in (LOG[names], LOG.Ta, LOG[names].iloc[3], LOG.reset_index().Ta[1:13], TOLD[0]):
        assert by_lead("v_f", value, T_F, names, 3600.0) is value
    table = pd.DataFrame(TOLD[0, :12], map(str, range(12)), names).sort_index().iloc[:, ::-1]
    assert_array_equal(by_lead("v_f", table, T_F, names, 3600.0), TOLD[0, :12])


def test_the_forecasts_of_a_simulation():
    layout = Layout(1, T_F, ("u",), ("y",), ("Ta",), 3600.0)
    table = shuffled(pd.DataFrame(TOLD[:40, 1:, 0], TIMES[:40], range(1, 30)))
    for v in (LOG["Ta"], WEATHER[:, 0]):
        told = for_simulation(table, layout, v, ["Ta"], 30)
        assert_array_equal(told, with_measurement(TOLD[:, :, :1])[:30, :T_F])
    assert_array_equal(for_simulation(ARCHIVE, layout, LOG["Ta"], ["Ta"], 30), LATEST[:30, :, :1])
    assert for_simulation(TOLD, layout, WEATHER, ["Ta"], 30) is TOLD
