import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from support import shared

from bridge import fit_trials
from bridge.trophic.fitting import Method, rank
from bridge.trophic.forms import FORMS, Design, choose_forms
from bridge.trophic.observations import Points, Trials
from ecomodel import ScenarioError, load
from ecomodel.expressions import evaluate

RATES = {
    "holling1": lambda n, p, a, h, c, m, q: a * n,
    "holling2": lambda n, p, a, h, c, m, q: a * n / (1 + a * h * n),
    "holling3": lambda n, p, a, h, c, m, q: a * n**2 / (1 + a * h * n**2),
    "free-exponent": lambda n, p, a, h, c, m, q: a * n**q / (1 + a * h * n**q),
    "ivlev": lambda n, p, a, h, c, m, q: -np.expm1(-a * h * n) / h,
    "ratio": lambda n, p, a, h, c, m, q: a * n / p,
    "hassell-varley": lambda n, p, a, h, c, m, q: a * n / p**m,
    "arditi-ginzburg": lambda n, p, a, h, c, m, q: a * n / (p + a * h * n),
    "arditi-akcakaya": lambda n, p, a, h, c, m, q: a * n / (p**m + a * h * n),
    "beddington-deangelis": lambda n, p, a, h, c, m, q: a * n / (1 + a * h * n + c * (p - 1)),
    "crowley-martin": lambda n, p, a, h, c, m, q: a * n / (1 + a * h * n) / (1 + c * (p - 1)),
}
TRUTH = {"a": 0.4, "h": 0.08, "c": 0.5, "m": 0.7, "q": 1.5}


def survivors(name, values, prey, predators, time):
    """ln(share left), by a general solver."""

    def slope(_, s):
        n = prey * np.exp(np.maximum(s, -50))
        return -predators * RATES[name](n, predators, **values) / n

    return integrate.solve_ivp(slope, (0, time), np.zeros(len(prey)), "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]


@functools.cache
def design(name, replaced, repeats):
    prey, predators = (np.tile(x.ravel(), repeats) for x in np.meshgrid([2.0, 5, 10, 20, 40, 80, 160], [1.0, 2, 4]))
    if replaced:
        return prey, predators, 2 * predators * RATES[name](prey, predators, **TRUTH)
    return prey, predators, -np.expm1(survivors(name, TRUTH, prey, predators, 2))


def simulated(name, replaced, seed, dispersion=0.0, repeats=3):
    (prey, predators, mean), rng = design(name, replaced, repeats), np.random.default_rng(seed)
    if dispersion:
        mean = (
            rng.gamma(1 / dispersion, mean * dispersion)
            if replaced
            else rng.beta(mean / dispersion, (1 - mean) / dispersion)
        )
    eaten = rng.poisson(mean) if replaced else rng.binomial(prey.astype(int), mean)
    return pd.DataFrame({"prey": prey, "predators": predators, "time": 2, "eaten": eaten})


@settings(max_examples=60)
@given(st.sampled_from(list(FORMS)), *(st.floats(*ends) for ends in ((-4, 0), (-4, 0), (0, 2), (-0.5, 2), (0.7, 3))))
def test_forms_and_their_depletion_against_a_general_solver(name, log_a, log_h, c, m, q):
    values = {"a": np.exp(log_a), "h": np.exp(log_h), "c": c, "m": m, "q": q}
    prey, predators, form = np.array([1.0, 7, 300]), np.array([1.0, 3, 2]), FORMS[name]
    at, own = Design(prey, predators, predators - 1), {key: values[key] for key in form.parameters}
    assert form.rate(own, at) == pytest.approx(RATES[name](prey, predators, **values), rel=1e-12)
    expected = np.expm1(survivors(name, values, prey, predators, 1.5))
    (written_out,) = choose_forms(
        form.formula.replace("c*P", "c*(P - 1)").replace("1 - exp(-a*h*N)", "2/(1 + 1/tanh(a*h*N/2))")
    )
    with np.errstate(all="ignore"):
        for each in (form, written_out):
            assert np.expm1(each.log_survival(own, at, np.full(3, 1.5))) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", FORMS)
def test_a_response_pastes_into_a_scenario(name):
    form, values = FORMS[name], TRUTH | {"m": -0.25}
    text = form.response({key: values[key] for key in form.parameters}, "u", "v")
    response = load("turing-hopf", {"feeding.0.response": text}).feeding[0].response
    as_densities = 3 + (name in ("beddington-deangelis", "crowley-martin"))
    for prey in (1e-30, 5):
        assert evaluate(response, {"u": prey, "v": 3}) == pytest.approx(
            RATES[name](prey, as_densities, **values), rel=1e-5, abs=0
        )


@pytest.mark.parametrize("extra", [1e-9, 1e-4, 0.3])
def test_likelihoods_against_scipy(extra):
    rows, values = np.array([[20.0, 1, 1, 0], [20, 1, 1, 7], [50, 1, 1, 50]]), {"a": 0.3, "dispersion": extra}
    n, eaten, p = rows[:, 0], rows[:, 3], -np.expm1(-0.3)
    expected = {
        True: stats.nbinom.logpmf(eaten, 1 / extra, 1 / (1 + extra * 0.3 * n))
        if extra > 1e-8
        else stats.poisson.logpmf(eaten, 0.3 * n),
        False: stats.betabinom.logpmf(eaten, n, p / extra, (1 - p) / extra)
        if extra > 1e-8
        else stats.binom.logpmf(eaten, n, p),
    }
    for replaced, logs in expected.items():
        assert Trials(rows, replaced, True, True).losses(FORMS["holling1"], values) == pytest.approx(-logs, rel=1e-6)


def test_every_published_fit():
    folder = shared("feeding-trials")
    options = {"Reeve_1997.csv": {"time_factor": 24}, "critter_data.csv": {"by": "predator"}}
    published = pd.read_csv(folder / "published-fits.csv")
    for file, rows in published.groupby("file"):
        found = fit_trials(folder / file, replaced=file.startswith("Medoc"), **options.get(file, {}))
        for row in rows.to_dict("records"):
            fit = found.groups[row["subset"].split("=")[1] if found.by else None][row["form"]]
            assert fit.nll == pytest.approx(row["nll"], abs=1e-3)
            if (file, row["form"]) == ("Reeve_1997.csv", "beddington-deangelis"):
                assert fit.unidentified == ["a", "c"] and fit.intervals["a"][1] == np.inf
                continue
            assert fit.parameters == pytest.approx({name: row[name] for name in fit.parameters}, rel=0.005)
            assert fit.identified and (np.isnan(row["aicc"]) or fit.aicc == pytest.approx(row["aicc"], abs=2e-3))


def test_profile_limits_against_a_general_optimiser():
    table = simulated("arditi-akcakaya", True, 0)
    fit = fit_trials(table, replaced=True, forms=["arditi-akcakaya"]).fits[0]

    def nll(logs, name, value):
        values = TRUTH | dict(zip([key for key in "ahm" if key != name], np.exp(logs), strict=True)) | {name: value}
        return -stats.poisson.logpmf(
            table.eaten, 2 * table.predators * RATES[fit.form](table.prey, table.predators, **values)
        ).sum()

    for name, ends in fit.intervals.items():
        for end in ends:
            assert optimize.minimize(nll, [-1, -1], (name, end), "Nelder-Mead").fun - fit.nll == pytest.approx(
                1.9207, abs=0.005
            )


@pytest.mark.parametrize(
    ("name", "replaced", "dispersion", "bootstrap"),
    [
        ("holling2", False, 0, 0),
        *(
            pytest.param(*case, marks=pytest.mark.extended)
            for case in [
                ("arditi-akcakaya", True, 0, 0),
                ("beddington-deangelis", False, 0, 0),
                ("free-exponent", True, 0, 0),
                ("holling2", True, 0.2, 0),
                ("ivlev", False, 0.1, 0),
                ("holling2", True, 0, 200),
            ]
        ),
    ],
)
def test_intervals_cover_the_truth(name, replaced, dispersion, bootstrap):
    """With 300 samples, a true coverage of 95% has a standard error of 1.3%."""
    options = {"replaced": replaced, "forms": [name], "overdispersed": dispersion > 0, "bootstrap": bootstrap}
    fits = [fit_trials(simulated(name, replaced, seed, dispersion), **options).fits[0] for seed in range(300)]
    for key in fits[0].parameters:
        low, high = np.array([fit.intervals[key] for fit in fits]).T
        assert 0.90 <= np.mean((low <= TRUTH[key]) & (TRUTH[key] <= high)) <= 0.99
        assert np.mean((low <= 2 * TRUTH[key]) & (2 * TRUTH[key] <= high)) < 0.6


def test_the_right_form_wins_and_overdispersion_is_pointed_out():
    found = fit_trials(simulated("crowley-martin", True, 1, repeats=20), replaced=True)
    assert found.fits[0].form == "crowley-martin" and not found.warnings
    assert sum(fit.weight for fit in found.fits) == pytest.approx(1)
    assert (
        "--overdispersed"
        in fit_trials(simulated("holling2", True, 1, 0.3), replaced=True, forms="holling2").warnings[0]
    )


def test_bounds_and_what_cannot_be_identified():
    prey = np.repeat([10, 20, 40, 80], 3)
    table = pd.DataFrame({"prey": prey, "eaten": prey**2 // 100})
    found = fit_trials(table, replaced=True)
    assert found.groups[None]["holling2"].on_bound == ["h"] and found.groups[None]["holling2"].parameters["h"] == 0
    assert found.columns == {"prey": "prey", "predators": 1, "time": 1, "eaten": "eaten"}
    assert "does not vary" in found.warnings[0] and found.groups[None].m is None
    assert fit_trials(table, replaced=True, forms=["hassell-varley"]).fits[0].unidentified == ["m"]
    assert fit_trials(table.assign(eaten=5), replaced=True, forms=["holling2"]).fits[0].unidentified == ["a"]
    assert fit_trials(table.assign(eaten=prey), replaced=False, forms=["holling1"]).fits[0].unidentified == ["a"]


@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_units_do_not_matter(unit):
    table = simulated("beddington-deangelis", False, 3)
    usual, scaled = (fit_trials(table, replaced=False, time_factor=factor).groups[None] for factor in (1, unit))
    for fit in usual.fits:
        assert scaled[fit.form].nll == pytest.approx(fit.nll, abs=1e-6)
        assert np.multiply(scaled[fit.form].intervals["a"], unit) == pytest.approx(fit.intervals["a"], rel=1e-3)


def test_a_users_own_form():
    table = simulated("arditi-akcakaya", False, 2)
    forms = ["arditi-akcakaya", "N*P^w/(1/α + lambda*N*P^w)"]
    usual, own = map(fit_trials(table, replaced=False, forms=forms, start={"w": -1}).groups[None].__getitem__, forms)
    assert list(own.parameters.values()) == pytest.approx(
        [-usual.parameters["m"], usual.parameters["a"], usual.parameters["h"]], rel=1e-4
    )
    for form, message in (
        ("holing2", "Did you mean 'holling2'"),
        ("a*N + open(N)", "open"),
        ("2*N", "1 to 6"),
        ("-a*N", "negative"),
    ):
        with pytest.raises(ScenarioError, match=message):
            fit_trials(table, replaced=True, forms=[form])


def test_aggregated_points_are_weighted_least_squares_on_log_g():
    rng = np.random.default_rng(0)
    prey, predators = rng.uniform(0.1, 2, (2, 25))
    g = 0.7 * prey / predators**0.4 * np.exp(rng.normal(0, 0.1, 25))
    fit = rank(Points(prey, predators, g, 0 * g), Method(["hassell-varley"])).best
    line = stats.linregress(-np.log(predators), np.log(g / prey))
    assert fit.intervals["m"] == pytest.approx(line.slope + stats.t.ppf([0.025, 0.975], 23) * line.stderr, rel=1e-3)
    spoilt, doubt = g * np.r_[5, np.ones(24)], g * np.r_[500, np.zeros(24)]
    without = stats.linregress(-np.log(predators[1:]), np.log(g / prey)[1:]).slope
    assert rank(Points(prey, predators, spoilt, doubt), Method(["hassell-varley"])).m == pytest.approx(
        without, rel=1e-3
    )
    exact = rank(Points(prey, predators, 2 * prey / (1 + prey), 0 * g), Method())
    assert (exact.best.form, exact.best.aicc, exact.best.weight) == ("holling2", None, None)
    assert "mean nothing" in exact.warnings[0] and exact.m == pytest.approx(0, abs=1e-5)
