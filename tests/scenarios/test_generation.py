import numpy as np
import pandas as pd
import pypsa
import pytest
from scipy.stats import ks_2samp

import pypsa_tcsuc as tc
from pypsa_tcsuc.scenarios import from_error_level, from_history, from_past_errors

DAY = pd.date_range("2030-01-20", periods=24, freq="h")


def rts(shared, name):
    table = pd.read_csv(shared / "data" / "rts_gmlc" / f"{name}.csv")
    times = pd.to_datetime(table[["Year", "Month", "Day"]])
    return table.iloc[:, 4:].set_axis(times + pd.to_timedelta(table["Period"] - 1, "h"))


def paths(table):
    return table.iloc[:, 3:].to_numpy().reshape(table["scenario"].nunique(), -1, table.shape[1] - 3)


def autocorrelation(values, lag):
    pairs = zip(values[:, lag:].T, values[:, :-lag].T, strict=True)
    return np.array([np.corrcoef(late.ravel(), early.ravel())[0, 1] for late, early in pairs])


def correlation(values):
    return np.corrcoef(values.reshape(-1, values.shape[-1]).T)


@pytest.fixture
def history():
    times = pd.date_range("2030-01-01", periods=24 * 14, freq="h")
    return pd.DataFrame(np.random.default_rng(1).uniform(0, 30, (len(times), 2)), times, ["a", "b"])


@pytest.fixture
def network():
    n = pypsa.Network()
    n.set_snapshots(DAY)
    n.add("Bus", "bus")
    n.add("Generator", "a", bus="bus", p_nom=20, p_max_pu=np.linspace(0, 1, 24))
    n.add("Generator", "gas", bus="bus", p_nom=200)
    n.add("Load", "b", bus="bus", p_set=100.0)
    return n


@pytest.mark.parametrize(
    ("name", "sites"),
    [("HOURLY_ACTUAL_wind", 4), ("DAY_AHEAD_regional_Load", 3), ("DAY_AHEAD_pv", 4)],
)
def test_fitted_paths_keep_the_statistics_of_a_real_year(shared, name, sites):
    past = rts(shared, name).iloc[:, :sites]
    made, real = paths(from_history(past, past.index, 10)), past.to_numpy()[None]
    for k in range(sites):
        levels = np.linspace(0.02, 0.98, 49)
        gap = np.quantile(made[..., k], levels) - np.quantile(real[..., k], levels)
        assert np.abs(gap).mean() < 0.02 * np.ptp(real[..., k])
        assert made[..., k].std() == pytest.approx(real[..., k].std(), rel=0.06)
    for lag, tolerance in ((1, 0.03), (3, 0.06), (6, 0.1)):
        assert autocorrelation(made, lag) == pytest.approx(
            autocorrelation(real, lag), abs=tolerance
        )
    assert correlation(made) == pytest.approx(correlation(real), abs=0.06)


def test_fitted_sun_does_not_shine_at_night_and_the_first_hour_is_as_wide_as_any(shared):
    past = pd.concat(
        [rts(shared, "DAY_AHEAD_pv").iloc[:, 0], rts(shared, "DAY_AHEAD_wind")], axis=1
    )
    made = paths(from_history(past, DAY, 2000))
    assert not made[:, :5, 0].any()
    assert made[:, 12, 0].std() > 0
    midnight = past[(past.index.month == 1) & (past.index.hour == 0)]
    assert made[:, 0, 1:].std(axis=0) == pytest.approx(midnight.iloc[:, 1:].std(ddof=0), rel=0.2)


def test_resampled_errors_are_those_of_the_real_days(shared):
    expected, actual = rts(shared, "DAY_AHEAD_wind"), rts(shared, "HOURLY_ACTUAL_wind")
    high = pd.DataFrame(5000.0, DAY, expected.columns)  # far from any clipping
    made = paths(from_past_errors(high, expected, actual, 200)) - 5000
    real = (actual - expected).to_numpy().reshape(366, 24, 4)
    assert ks_2samp(made.ravel(), real.ravel()).statistic < 0.03
    assert autocorrelation(made, 1) == pytest.approx(autocorrelation(real, 1), abs=0.03)
    assert correlation(made) == pytest.approx(correlation(real), abs=0.06)


def test_resampling_all_days_fits_the_network_and_skips_its_own_day(shared):
    n = tc.read_network(shared / "cases" / "rts_jan_forecast.nc")
    expected, actual = rts(shared, "DAY_AHEAD_wind"), rts(shared, "HOURLY_ACTUAL_wind")
    table = from_past_errors(n, expected, actual)
    assert table["scenario"].nunique() == 365
    assert "2020-01-27" not in set(table["scenario"])
    error = (actual - expected).loc["2020-06-01"].to_numpy()
    wanted = (expected.loc["2020-01-27"] + error).clip(
        0, n.generators.p_nom[expected.columns], axis=1
    )
    assert np.allclose(table.query("scenario == '2020-06-01'").iloc[:, 3:], wanted, atol=1e-2)


def test_errors_of_a_longer_day_do_not_light_the_night():
    times = pd.date_range("2029-06-01", periods=72, freq="h")
    expected = pd.DataFrame(
        {"sun": 50.0 * (times.hour > 3), "wind": 50.0 * (times.hour > 3)}, times
    )
    actual = expected.assign(sun=expected["sun"] * 1.2, wind=expected["wind"] + 10)
    winter = pd.DataFrame({"sun": 20.0 * (DAY.hour > 7), "wind": 0.0}, DAY)
    made = paths(from_past_errors(winter, expected, actual))
    assert made[0, [5, 12]].tolist() == [[0, 10], [30, 10]]


def test_a_stated_error_has_its_size_and_correlations():
    forecast = pd.DataFrame({"a": 100.0, "b": 400.0, "c": 50.0}, DAY)
    wanted = pd.DataFrame([[1, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 1]], list("cab"), list("cab"))
    levels = {"a": 0.1, "b": 0.05, "c": 0.2}
    table = from_error_level(forecast, 4000, levels, autocorrelation=0.8, correlation=wanted)
    errors = paths(table) - forecast.to_numpy()
    assert errors.std(axis=0) == pytest.approx(np.tile([10, 20, 10], (24, 1)), rel=0.05)
    assert autocorrelation(errors, 1) == pytest.approx([0.8] * 3, abs=0.01)
    assert correlation(errors) == pytest.approx(
        wanted.loc[list("abc"), list("abc")].to_numpy(), abs=0.03
    )


def test_a_network_gives_the_forecast_the_sites_and_the_capacity(network):
    table = from_error_level(network, 200, 0.3, relative_to="capacity")
    assert list(table.columns[3:]) == ["a"]
    assert (table["a"].min(), table["a"].max()) == (0, 20)
    assert not paths(table)[:, 0].any()
    both = from_error_level(network, 3, {"A": 0.2, "b": 0.02})
    assert tc.with_scenarios(network, both).loads_t.p_set.shape == (24, 3)
    assert not network.has_scenarios


def test_every_way_follows_its_seed(history, network):
    for make in (
        lambda seed: from_history(history, network, 3, seed=seed),
        lambda seed: from_past_errors(network, history, history * 1.1, 3, seed=seed),
        lambda seed: from_error_level(network, 3, 0.1, seed=seed),
    ):
        assert make(1).equals(make(1))
        assert not make(1).equals(make(2))
        assert len(tc.with_scenarios(network, make(1)).scenarios) == 3


def test_speeds_go_through_the_power_curve(history):
    curve = [(3, 0), (12, 1), (25, 1)]
    speeds = paths(from_history(history, DAY, 50))
    power = paths(from_history(history, DAY, 50, capacity={"a": 90, "b": 9}, power_curve=curve))
    shares = np.where(speeds > 25, 0, ((speeds - 3) / 9).clip(0, 1))
    assert power == pytest.approx(shares * [90, 9])


def test_twin_and_constant_sites_are_kept_as_they_are(history):
    made = paths(from_history(history.assign(b=history["a"], c=7.0), DAY, 20))
    assert made[..., 0] == pytest.approx(made[..., 1], abs=0.1)
    assert (made[..., 2] == 7).all()


def test_gaps_and_another_season_are_reported(history, network):
    holed = history.drop(history.index[30])
    with pytest.warns(tc.Warning, match="lacks 2 of 672"):
        assert np.isfinite(paths(from_history(holed, DAY, 2))).all()
    with pytest.warns(tc.Warning, match="whatever its season"):
        from_history(history, DAY + pd.Timedelta(days=150), 2)
    with pytest.warns(tc.Warning, match="'2030-01-02' is not drawn"):
        assert from_past_errors(network, history, holed)["scenario"].nunique() == 13


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda h, n: from_history(h[:48], DAY, 2), "at least 7 whole days"),
        (lambda h, n: from_history(h[::2], DAY, 2), "Resample"),
        (lambda h, n: from_history(h, range(24), 2), "dates and times"),
        (lambda h, n: from_history(h, DAY[::-1], 2), "do not rise"),
        (lambda h, n: from_history(pd.concat([h, h[:1]]), DAY, 2), "occurs twice"),
        (lambda h, n: from_history(h.assign(gass=1), n, 2), "Did you mean 'gas'"),
        (lambda h, n: from_history(h, DAY, 2, order=60), "too short"),
        (lambda h, n: from_history(h, DAY, 10**9), "limit"),
        (lambda h, n: from_history(h, DAY, 2, power_curve=[(3, 0), (9, 1)]), "Pass capacity"),
        (lambda h, n: from_history(h, DAY, 2, capacity=5, power_curve=[(3, 0), (9, 80)]), "0 to 1"),
        (lambda h, n: from_past_errors(n, h, h, 15), "only 14 whole days"),
        (lambda h, n: from_past_errors(n, h, h[["a"]]), "no column 'b'"),
        (lambda h, n: from_past_errors(n, h[:48], h[48:]), "share no stretch"),
        (lambda h, n: from_error_level(n, 2, 15), "0.15"),
        (lambda h, n: from_error_level(n, 0, 0.1), "scenarios must be"),
        (lambda h, n: from_error_level(h, 2, {"a": 0.1}), "lacks 'b'"),
        (lambda h, n: from_error_level(h, 2, 0.1, capacity=5), "exceeds its capacity"),
        (lambda h, n: from_error_level(h, 2, 0.1, relative_to="capacity"), "no capacity"),
        (lambda h, n: from_error_level(h.assign(c=1), 2, 0.1, correlation=-0.9), "semidefinite"),
        (lambda h, n: from_error_level(h, 2, 0.1, correlation=h[["a"]].corr()), "for each site"),
    ],
)
def test_wrong_input_is_named(history, network, call, message):
    with pytest.raises(tc.InputError, match=message):
        call(history, network)
