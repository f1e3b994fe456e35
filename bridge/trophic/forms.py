"""The forms of functional response: prey eaten per predator and time, at prey N and predators P."""

from __future__ import annotations

import abc
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bridge.trophic import depletion
from ecomodel.errors import ScenarioError, suggestion
from ecomodel.expressions import evaluate, names_in, parse

Values = Mapping[str, Any]  # each parameter's value, or a column of them
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*(?!\w|\s*\()")
_MOST_PARAMETERS = 6


class Design(NamedTuple):
    """The conditions under which feeding was observed, as arrays with one value for each condition.

    Attributes:
        prey: The number or density of prey, N.
        predators: The number or density of predators, P.
        others: The predators that each one can meet: P − 1 if they are counted, and P if that is a density.
    """

    prey: np.ndarray
    predators: np.ndarray
    others: np.ndarray


@dataclass(frozen=True)
class Form(abc.ABC):
    """A form of functional response, with parameters still to be fitted.

    Attributes:
        name: The name by which it is chosen and reported.
        formula: Its formula as a scenario would have it, in which N and P are densities.
    """

    name: str
    formula: str

    @property
    def parameters(self) -> list[str]:
        """The names of the formula's parameters, in the order in which they appear."""
        return [name for name in dict.fromkeys(_NAME.findall(self.formula)) if name not in ("N", "P", "pi")]

    @property
    def depends_on_predators(self) -> bool:
        """Whether the formula contains the predators, P."""
        return "P" in _NAME.findall(self.formula)

    @abc.abstractmethod
    def rate(self, values: Values, at: Design) -> np.ndarray:
        """Return the prey eaten per predator and unit time, for these parameter values and conditions."""

    @abc.abstractmethod
    def log_survival(self, values: Values, at: Design, time: np.ndarray) -> np.ndarray:
        """Return ln(N(time)/N(0)) when prey are depleted as dN/dt = −P·rate."""

    def response(self, values: Mapping[str, float], prey: str = "N", predator: str = "P") -> str:
        """Return the formula with these values and species' names filled in, ready to paste into a scenario."""
        texts = {name: f"({value:.6g})" if value < 0 else f"{value:.6g}" for name, value in values.items()}
        return _NAME.sub(lambda name: ({"N": prey, "P": predator} | texts).get(name[0], name[0]), self.formula)


@dataclass(frozen=True)
class Holling(Form):
    """The family A·N^q/(1 + A·H·N^q). Predators may lower the attack rate A and lengthen the handling time H."""

    m: float = 0.0
    q: float = 1.0
    interference_while_handling: bool = False

    def _coefficients(self, values: Values, at: Design) -> tuple[Any, Any, Any]:
        crowding = 1 + values.get("c", 0.0) * at.others
        attack = values["a"] / (crowding * at.predators ** values.get("m", self.m))
        return (
            attack,
            values.get("h", 0.0) * (crowding if self.interference_while_handling else 1),
            values.get("q", self.q),
        )

    def rate(self, values: Values, at: Design) -> np.ndarray:
        attack, handling, q = self._coefficients(values, at)
        return 1 / (1 / (attack * at.prey**q) + handling)

    def log_survival(self, values: Values, at: Design, time: np.ndarray) -> np.ndarray:
        attack, handling, q = self._coefficients(values, at)
        if "q" in values or q != 1:
            return depletion.sigmoid(attack * at.prey ** (q - 1), handling * at.prey, q, at.predators * time)
        return depletion.hyperbolic(attack * handling * at.prey, attack * at.predators * time)


class Ivlev(Form):
    """Ivlev's form, which saturates exponentially, written with an attack rate a and a handling time h."""

    def rate(self, values: Values, at: Design) -> np.ndarray:
        return values["a"] * at.prey * special.exprel(-values["a"] * values["h"] * at.prey)

    def log_survival(self, values: Values, at: Design, time: np.ndarray) -> np.ndarray:
        return depletion.exponential(values["a"] * values["h"] * at.prey, values["a"] * at.predators * time)

    def response(self, values: Mapping[str, float], prey: str = "N", predator: str = "P") -> str:
        # The difference 1 − exp(−x) is all round-off where prey are scarce, and the solver divides it by the prey.
        half = f"tanh({values['a'] * values['h'] / 2:.6g}*{prey})"
        return f"{2 / values['h']:.6g}*{half}/(1 + {half})" if values["h"] else f"{values['a']:.6g}*{prey}"


class UserForm(Form):
    """A form given by a user's expression. Its P is all the predators, and is never replaced by P − 1."""

    def rate(self, values: Values, at: Design) -> np.ndarray:
        tree = parse(self.formula, frozenset(["N", "P", *self.parameters]))
        return evaluate(tree, {**values, "N": at.prey, "P": at.predators})

    def log_survival(self, values: Values, at: Design, time: np.ndarray, panels: int = 1) -> np.ndarray:
        widened = {name: np.asarray(value)[..., None] for name, value in values.items()}

        def per_prey(depth: np.ndarray) -> np.ndarray:
            prey = at.prey[:, None] * np.exp(-depth)
            return self.rate(widened, Design(prey, at.predators[:, None], at.others[:, None])) / prey

        return depletion.by_quadrature(per_prey, at.predators * time, panels)


FORMS = {
    form.name: form
    for form in (
        Holling("holling1", "a*N"),
        Holling("holling2", "a*N/(1 + a*h*N)"),
        Holling("holling3", "a*N^2/(1 + a*h*N^2)", q=2),
        Holling("free-exponent", "a*N^q/(1 + a*h*N^q)"),
        Ivlev("ivlev", "(1 - exp(-a*h*N))/h"),
        Holling("ratio", "a*N/P", m=1),
        Holling("hassell-varley", "a*N/P^m"),
        Holling("arditi-ginzburg", "a*N/(P + a*h*N)", m=1),
        Holling("arditi-akcakaya", "a*N/(P^m + a*h*N)"),
        Holling("beddington-deangelis", "a*N/(1 + a*h*N + c*P)"),
        Holling("crowley-martin", "a*N/((1 + a*h*N)*(1 + c*P))", interference_while_handling=True),
    )
}


def choose_forms(texts: Iterable[str] | str) -> list[Form]:
    """Return the forms that these texts stand for, without repeats.

    Each text is a name from FORMS, "all", or an expression in N, P and parameters.
    """
    chosen: dict[str, Form] = {}
    for text in map(str.strip, [texts] if isinstance(texts, str) else texts):
        chosen |= FORMS if text == "all" else {text: FORMS.get(_standard_name(text)) or _user_form(text)}
    return list(dict.fromkeys(chosen.values()))


def _standard_name(name: str) -> str:
    """Respell a name as FORMS has it, so that "Holling type II" and "Crowley Martin" are found."""
    name = re.sub(r"[\s_–-]+", "-", name.lower())
    numbered = re.fullmatch(r"(?:holling-?)?(?:type-?)?(i{1,3}|[123])", name)
    return f"holling{numbered[1] if numbered[1].isdigit() else len(numbered[1])}" if numbered else name


def _user_form(text: str) -> UserForm:
    form = UserForm(text, text)
    if "N" not in _NAME.findall(text):
        raise ScenarioError(
            f"form: '{text}' is neither a form's name nor an expression in N. {suggestion(text, FORMS)}"
        )
    try:
        used = names_in(parse(text, frozenset(["N", "P", *form.parameters])))
    except ScenarioError as error:
        raise ScenarioError(f"form: in '{text}', {error}") from None
    if not 1 <= len(used - {"N", "P"}) <= _MOST_PARAMETERS or {"dispersion", "misfit"} & used:
        raise ScenarioError(
            f"form: '{text}' needs 1 to {_MOST_PARAMETERS} parameters beside N and P, none called dispersion or misfit"
        )
    return form
