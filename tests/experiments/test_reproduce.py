import json
import math
import subprocess
import sys
from pathlib import Path

import pytest

from bridge.measurements.ladder import Estimate
from continuum import linear_stability
from ecomodel import RunError, ScenarioError, catalogue, load
from experiments.reproduction import SYSTEMS, run
from experiments.reproduction.checks import Measured, SecondMethod, printed, reference
from experiments.reproduction.system import LINEAR, Checklist, System

DOUBLING = "daphnia: case A, T = 30: f at the first period doubling"
MISSED = {
    "pursuit: prey at P0 = 2.4, reached in steps",
    "mussels: β at which rhombic break-up starts",
    "banded-vegetation: Laplace, a = 0.75: bands of speed 0.01",
}
REFUTED = {
    "pursuit: Q at P0 = 0.2, momentum closure",
    "invasion: (2, 0.5): slowest frame that sees growth",
    "invasion: (2, 0.5): fastest frame that sees growth",
    "daphnia: case A: damped period",
    "daphnia: case B: least birth rate",
    "daphnia: case B: greatest birth rate",
    "daphnia: at f = 1, past a second doubling at 0.97",
    DOUBLING,
}
INDIVIDUALS_DIFFER = {
    "pursuit: Q at P0 = 0.5, beside predators that carry their velocity",
    "fitness-taxis: γ = (20, 6): pattern",
    "turing-hopf: pattern at (0.6, 0.33), on a side of 12.8",
}
FRONT = "invasion: Leslie: speed of the front, 2√c at c = 0.13"  # individuals are slower by about the tolerance
AMPLITUDE = "fitness-taxis: patches: amplitude of cos(πx/5) in u at t = 2"  # it would take ten times the individuals


def right(checklist):
    checklist.check("right", printed("0.500"), linear_stability(load("pursuit")).equilibrium["N"], LINEAR)


def wrong(checklist):
    checklist.check("wrong", printed("0.501"), linear_stability(load("pursuit")).equilibrium["N"], LINEAR)


def misprinted(checklist):
    prey = linear_stability(load("pursuit")).equilibrium["N"]
    second = SecondMethod(Measured(1 - 0.5, 0, "numerics"), "the formula")
    checklist.check("misprinted", printed("0.600"), prey, LINEAR, second=second)


def breaks_down(checklist):
    checklist.check("before", reference("stable"), "stable")
    raise RunError("the step <shrank> to nothing")


def crashes(checklist):
    return 1 / 0


@pytest.fixture
def studies(monkeypatch):
    return lambda *chosen: monkeypatch.setattr(
        "experiments.reproduction.systems.pursuit.SYSTEM", System("T", "P", chosen)
    )


def judged(*arguments, **options):
    checklist = Checklist(quick=True)
    checklist.check("value", *arguments, **options)
    return checklist.checks[0].to_dict()


def test_a_wrong_value_is_shown_as_not_holding(cli, studies):
    studies(right, wrong)
    code, text, _ = cli("reproduce", "pursuit", "--workers", 1)
    assert code == 0 and text.startswith("1 of 2 values hold") and text.count("DOES NOT HOLD") == 1
    page = Path("results/reproduce/report.html").read_text("utf-8")
    assert page.count("DOES NOT HOLD") == 1 and 'class="finding differ"' in page
    assert all("Does not hold: pursuit, wrong: expected 0.501 (P) ±0.0005, measured 0.5000" in t for t in (text, page))
    result = json.loads(cli("reproduce", "pursuit-2d", "--workers", 1, "--json")[1])
    assert [(row["name"], row["expected"], row["measured"], row["holds"]) for row in result["results"]] == [
        ("pursuit: right", 0.5, pytest.approx(0.5), True),
        ("pursuit: wrong", 0.501, pytest.approx(0.5), False),
    ]
    assert result == json.loads(Path("results/reproduce/reproduction.json").read_text("utf-8")) and result["versions"]


def test_a_refuted_value_is_shown_apart_from_our_own_misses(cli, studies):
    studies(right, misprinted, wrong)
    text = cli("reproduce", "pursuit", "--workers", 1)[1]
    assert text.startswith("1 of 3 values hold. Two independent methods refute 1, and we miss 1.")
    finding = (
        "Refuted: pursuit, misprinted: expected 0.600 (P) ±0.0005, measured 0.5000 by linear theory, and 0.5000 by"
    )
    for shown in (text, Path("results/reproduce/report.html").read_text("utf-8")):
        assert finding in shown and shown.count("REFUTED") == shown.count("DOES NOT HOLD") == 1


@pytest.mark.parametrize(
    ("expected", "first", "second", "verdict"),
    [
        ("0.210", Measured(0.220, 0, "grid", 0.001), Measured(0.221, 0.001, "search"), "refuted"),
        ("0.210", Measured(0.220, 0, "grid", 0.001), Measured(0.210, 0.001, "search"), "missed"),
        ("0.210", Measured(0.220, 0, "grid", 0.001), Measured(0.260, 0.001, "search"), "missed"),
        ("0.210", Measured(0.220, 0, "grid", 0.02), Measured(0.221, 0.001, "search"), "missed"),
        ("0.210", Measured(0.220, 0, "grid", 0.001), Measured(0.221, 0.02, "search"), "missed"),
        ("0.210", Measured(0.210, 0, "grid", 0.001), Measured(0.221, 0.001, "search"), "holds"),
        ("period 4", "period 2", "period 2", "refuted"),
        ("period 4", "period 2", "irregular", "missed"),
        ("stable", "unresolved", "unresolved", "missed"),
    ],
)
def test_it_takes_two_accurate_methods_that_agree_to_refute(expected, first, second, verdict):
    assert judged(printed(expected), first, second=SecondMethod(second, "another"))["verdict"] == verdict


def test_a_failed_computation_does_not_stop_the_rest(cli, studies):
    studies(breaks_down, crashes, right)
    code, text, _ = cli("reproduce", "pursuit", "--workers", 1, "--json", "--out", "here")
    assert code == 0 and [(row["holds"], row["reason"]) for row in json.loads(text)["results"]] == [
        (True, None),
        (False, "the step <shrank> to nothing"),
        (False, "ZeroDivisionError: division by zero"),
        (True, None),
    ]
    assert "the step &lt;shrank&gt; to nothing" in Path("here/report.html").read_text("utf-8")


def test_different_results_are_kept(cli, studies):
    studies(right)
    command = ("reproduce", "pursuit", "--out", "here")
    assert [cli(*command, *more)[0] for more in ([], ["--quick"], ["--quick", "--overwrite"])] == [0, 2, 0]


def test_names(cli):
    unpublished = {"encounters", "epidemic-front", "island", "juveniles-and-adults", "river", "spatial-logistic"}
    unpublished.add("area-restricted-search")
    assert all(len(run.choose(name)) == 1 for name in {*SYSTEMS, *catalogue()} - unpublished)
    with pytest.raises(ScenarioError, match="no published values"):
        run.choose("epidemic-front")
    assert list(run.choose("invasion-leslie")) == ["invasion"] and tuple(run.choose(None)) == SYSTEMS
    for name, hint in (("musels", "Did you mean 'mussels'?"), ("zzz", "Choose from: banded-vegetation")):
        code, _, error = cli("reproduce", name)
        assert code == 2 and hint in error and not Path("results").exists()


def test_help_imports_no_engine():
    script = "import sys, experiments.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    ("expected", "measured", "holds"),
    [
        (printed("0.21"), 0.214, True),
        (printed("0.210"), 0.214, False),
        (printed("0.210"), Measured(0.214, 0.004, "time mean"), True),
        (printed("0.210"), Measured(0.214, math.inf, "time mean"), False),
        (printed("0.210"), Measured(0.2109, 0, "grid", 0.0005), True),
        (printed("0.210"), Measured(0.2109, 0, "grid", 0.0001), False),
        (printed("0.210"), Measured(0.214, 0, "grid", 0.1), False),  # a worse solver does not pass more easily
        (printed("2", exact=True), 2.001, False),
        (printed("-1.3"), 1.3, False),
        (printed("0.21"), None, False),
        (printed("0.21"), math.nan, False),
        (printed("stripes"), "cold spots", False),
    ],
)
def test_the_tolerance_is_the_digits_given_and_the_known_error(expected, measured, holds):
    assert judged(expected, measured)["holds"] is holds


@pytest.mark.parametrize(
    ("interval", "hold"), [((0.97, 1.01), True), ((1.06, 1.2), False), ((0.5, 1.5), None), ((1.04, 1.2), None)]
)
def test_individuals_have_a_verdict_of_their_own(interval, hold):
    row = judged(printed("1.000"), 1.0, agents=Estimate(sum(interval) / 2, interval))
    assert row["holds"] and row["agents_hold"] is hold


@pytest.mark.slow
def test_the_papers(cli):
    code, text, _ = cli("reproduce", "--quick", "--json")
    rows = json.loads(text)["results"]
    assert code == 0 and len({row["name"] for row in rows}) == len(rows)
    assert [row for row in rows if row["reason"]] == []
    verdicts = {row["name"]: row["verdict"] for row in rows if not row["holds"]}
    assert verdicts == dict.fromkeys(MISSED, "missed") | dict.fromkeys(REFUTED, "refuted")
    assert all(row["note"] for row in rows if not row["holds"])
    assert 0.46 < next(row["measured"] for row in rows if row["name"] == DOUBLING) < 0.48
    near = [row for row in rows if not row["holds"] and row["tolerance"] and row["name"] != DOUBLING]
    assert [row["measured"] for row in near] == pytest.approx([row["expected"] for row in near], rel=0.003)
    others = {row["name"]: row["agents_verdict"] for row in rows if row["agents_verdict"] not in (None, "agree")}
    assert others == dict.fromkeys(INDIVIDUALS_DIFFER, "differ") | dict.fromkeys([FRONT, AMPLITUDE], "undecided")
    front, amplitude = (next(row for row in rows if row["name"] == name) for name in (FRONT, AMPLITUDE))
    assert 0.85 * front["measured"] < front["agents_interval"][0] < front["agents_interval"][1] < front["measured"]
    assert amplitude["agents_interval"][0] < amplitude["expected"] < amplitude["agents_interval"][1]
    assert {row["system"] for row in rows if row["agents_interval"] and None not in row["agents_interval"]} == {
        *SYSTEMS
    }
    sections = Path("results/reproduce/report.html").read_text("utf-8").split("<h2 id=")[1:]
    assert len(sections) == len(SYSTEMS) and all("<img" in section for section in sections)
