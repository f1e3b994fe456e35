import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecomodel import ScenarioError
from ecomodel.expressions import evaluate, parse, readable, symbol

VALUES = {"N": 2.0, "S": 3.0, "I": 5.0, "E": 7.0, "beta": 0.5, "gamma": 0.25, "lambda": 4.0, "κ": 8.0}
NAMES = frozenset(VALUES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("N*S + I*E - beta/gamma + lambda*κ", 71),
        ("-N^2 + N**-1", -3.5),
        ("2^3^2", 512),
        ("κ/N/N - N - N", -2),
        ("where(N < S, I, E) + (N >= S) + (1 < N < 3) + (N == 2) + (N != 2)", 7),
        ("min(S, N, I) + max(S, N, I) + abs(N - I)", 10),
        ("exp(log(S)) + sqrt(lambda) + sin(pi/2) + cos(pi*N) + tanh(N)", 7 + math.tanh(2)),
        ("1.5e1 + .5 − N·S", 9.5),
    ],
)
def test_meaning(text, expected):
    assert evaluate(parse(text, NAMES), VALUES) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", "not allowed"),
        ("N.real", "not allowed"),
        ("N[0]", "not allowed"),
        ("betta", "Did you mean 'beta'"),
        ("N(1 - S)", "To multiply"),
        ("2 N", "expected an operator"),
        ("(N", "expected '\\)'"),
        ("", "empty"),
        ("9**9**9**9", "runaway"),
        ("N**1e9", "run away"),
        ("((N^50)^50)^50", "run away"),
        ("(" * 200 + "N" + ")" * 200, "too deep"),
        ("-" * 3000 + "N", "too deep"),
        ("N/0", "divides by zero"),
        ("log(-1)", "not a finite number"),
        ("noise()", "under \\[initial\\]"),
        ("exp(N, S)", "takes 1"),
    ],
)
def test_refusal(text, cause):
    with pytest.raises(ScenarioError, match=cause):
        parse(text, NAMES)


arithmetic = st.recursive(
    st.sampled_from([("N", 2.0), ("S", 3.0), ("0.7", 0.7), ("lambda", 4.0)]),
    lambda inner: st.one_of(
        st.builds(lambda a, b: (f"({a[0]} - {b[0]})", a[1] - b[1]), inner, inner),
        st.builds(lambda a, b: (f"{a[0]}*{b[0]}", a[1] * b[1]), inner, inner),
        st.builds(lambda a, b: (f"max({a[0]}, {b[0]})", max(a[1], b[1])), inner, inner),
        st.builds(lambda a: (f"sin({a[0]})", math.sin(a[1])), inner),
    ),
    max_leaves=8,
)


@given(arithmetic)
def test_random_formulas_keep_their_value_when_printed_and_read_back(case):
    tree = parse(case[0], NAMES)
    for version in (tree, parse(readable(tree), NAMES)):
        assert evaluate(version, VALUES) == pytest.approx(case[1], abs=1e-7)


@given(st.text("N0129.e+-*/^()<=, sinmax'", max_size=25))
def test_any_text_is_parsed_or_refused(text):
    try:
        tree = parse(text, NAMES)
    except ScenarioError as error:
        assert str(error)
    else:
        assert {leaf.name for leaf in tree.free_symbols} <= NAMES


@pytest.mark.parametrize("text", ["min(N^2, S*I)", "max(N, S*N)", "abs(1 - N^2)", "where(N > 1, N^3, 0)", "sqrt(N^2)"])
def test_derivatives_of_piecewise_functions(text):
    tree = parse(text, NAMES)
    slope = (evaluate(tree, VALUES | {"N": 2 + 1e-6}) - evaluate(tree, VALUES | {"N": 2 - 1e-6})) / 2e-6
    assert evaluate(tree.diff(symbol("N")), VALUES) == pytest.approx(slope, rel=1e-6)
