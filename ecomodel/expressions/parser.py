"""A recursive-descent parser for the expression language. Nothing is handed to `eval` or `sympify`.

Python's own parser will not do: `lambda` and `in` are fair names for a parameter.
"""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections.abc import Callable

import sympy as sp

from ecomodel.errors import ScenarioError, suggestion
from ecomodel.expressions import symbols as nodes
from ecomodel.expressions.evaluation import evaluate

MAX_LENGTH = 5000
MAX_DEPTH = 30
MAX_NODES = 5000
MAX_EXPONENT = 100
NOISE_PREFIX = "<noise"

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r"|(?P<operator>\*\*|<=|>=|==|!=|[-+*/^(),<>])"
    r"|(?P<other>\S)"
)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "·": "*", "×": "*"})
_COMPARISONS: dict[str, Callable[[sp.Expr, sp.Expr], sp.Expr]] = {
    "<": nodes.Less,
    "<=": nodes.LessOrEqual,
    ">": lambda left, right: nodes.Less(right, left),
    ">=": lambda left, right: nodes.LessOrEqual(right, left),
    "==": nodes.Equal,
    "!=": nodes.Unequal,
}
# name: (how to build it, number of arguments); None means two or more
_FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], int | None]] = {
    "exp": (sp.exp, 1),
    "log": (sp.log, 1),
    "sqrt": (sp.sqrt, 1),
    "sin": (sp.sin, 1),
    "cos": (sp.cos, 1),
    "tanh": (sp.tanh, 1),
    "abs": (nodes.Magnitude, 1),
    "min": (lambda *args: functools.reduce(nodes.Minimum, args), None),
    "max": (lambda *args: functools.reduce(nodes.Maximum, args), None),
    "where": (nodes.Where, 3),
    "floor": (nodes.Floor, 1),
    "mod": (nodes.Modulo, 2),
}


NearNames = tuple[tuple[str, ...], tuple[str, ...]]  # the species and the kernels that near() may name


@functools.lru_cache(maxsize=4096)
def parse(text: str, names: frozenset[str], noise: bool = False, near: NearNames | None = None) -> sp.Expr:
    """The tree of `text`, which may use `names`, `pi`, the whitelisted functions and, if allowed, noise and near."""
    if len(text) > MAX_LENGTH:
        raise ScenarioError(f"the expression has {len(text)} characters; the limit is {MAX_LENGTH}")
    parser = _Parser(unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY), names, noise, near)
    return check_size(parser.whole())


def check_size(expression: sp.Expr) -> sp.Expr:
    """Refuse a tree that is too large or too deep, or that holds a runaway power or an undefined constant."""
    pending, seen = [(expression, 0)], 0
    while pending:
        node, depth = pending.pop()
        seen += 1
        if seen > MAX_NODES or depth > 3 * MAX_DEPTH:
            raise ScenarioError("the expression is too large or too deep, with its parameters written out")
        if node.is_Pow:
            _check_exponent(node.exp)
        if node.is_Atom and not node.is_Symbol:
            _finite(node)
        pending.extend((child, depth + 1) for child in node.args)
    return expression


def _check_exponent(exponent: sp.Expr) -> None:
    if exponent.is_Number and not abs(_finite(exponent)) <= MAX_EXPONENT:
        raise ScenarioError(f"a power of {float(exponent):g} would run away; the limit is {MAX_EXPONENT}")


def _finite(constant: sp.Expr) -> float:
    value = float(evaluate(constant, {}))
    if not math.isfinite(value):
        raise ScenarioError("a constant in it is not a finite number (a division by zero, or a runaway power?)")
    return value


def _number(value: float) -> sp.Expr:
    return sp.Integer(int(value)) if value.is_integer() and abs(value) < 1e9 else sp.Float(value)


def _folded(build: Callable[..., sp.Expr], *arguments: sp.Expr) -> sp.Expr:
    """Constants are worked out in floating point, since sympy would compute 9**9**9 exactly."""
    if any(argument.free_symbols for argument in arguments):
        return build(*arguments)
    slots = [nodes.symbol(f"<{index}>") for index in range(len(arguments))]
    values = {slot.name: _finite(argument) for slot, argument in zip(slots, arguments, strict=True)}
    return _number(_finite(sp.Float(float(evaluate(build(*slots), values)))))


class _Parser:
    def __init__(self, text: str, names: frozenset[str], noise: bool, near: NearNames | None) -> None:
        self.tokens = [(match.lastgroup, match.group(), match.start()) for match in _TOKEN.finditer(text)]
        self.tokens.append(("end", "", len(text)))
        self.names = names
        self.noise = noise
        self.near = near
        self.noise_calls = 0
        self.position = 0
        self.depth = 0

    def whole(self) -> sp.Expr:
        if len(self.tokens) == 1:
            raise ScenarioError("the expression is empty")
        tree = self.comparison()
        self.expect("")
        return tree

    def accept(self, *texts: str) -> str | None:
        text = self.tokens[self.position][1]
        if text not in texts:
            return None
        self.position += 1
        return text

    def expect(self, text: str) -> None:
        if self.accept(text) is None:
            raise self.unexpected(f"'{text}'" if text else "an operator")

    def unexpected(self, wanted: str) -> ScenarioError:
        kind, text, start = self.tokens[self.position]
        if kind == "other":
            return ScenarioError(f"{text!r} at character {start + 1} is not allowed in an expression")
        found = "the end" if kind == "end" else f"'{text}' at character {start + 1}"
        logic = ". Comparisons are worth 1 or 0: write 1 < x < 6, or multiply them for 'and'" * (text in ("and", "or"))
        return ScenarioError(f"expected {wanted}, but found {found}{logic}")

    def comparison(self) -> sp.Expr:
        """`a < b < c` means that both comparisons hold."""
        left = self.sum()
        tests = []
        while operator := self.accept(*_COMPARISONS):
            right = self.sum()
            tests.append(_folded(_COMPARISONS[operator], left, right))
            left = right
        return sp.Mul(*tests) if tests else left

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while operator := self.accept("+", "-"):
            terms.append(self.product() if operator == "+" else -self.product())
        return sp.Add(*terms)

    def product(self) -> sp.Expr:
        factors = [self.signed()]
        while operator := self.accept("*", "/"):
            factor = self.signed()
            if operator == "/" and factor.is_zero:
                raise ScenarioError("it divides by zero")
            factors.append(factor if operator == "*" else 1 / factor)
        return sp.Mul(*factors)

    def signed(self) -> sp.Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise ScenarioError(f"the expression is too deep: more than {MAX_DEPTH} levels of nesting")
        if operator := self.accept("+", "-"):
            tree = self.signed() if operator == "+" else -self.signed()
        else:
            tree = self.atom()
            if self.accept("**", "^"):
                exponent = self.signed()
                if tree.free_symbols:
                    _check_exponent(exponent)
                tree = check_size(_folded(sp.Pow, tree, exponent))
        self.depth -= 1
        return tree

    def atom(self) -> sp.Expr:
        if self.accept("("):
            tree = self.comparison()
            self.expect(")")
            return tree
        kind, text, _ = self.tokens[self.position]
        if kind not in ("number", "name"):
            raise self.unexpected("a number, a name or '('")
        self.position += 1
        if kind == "number":
            return _number(_finite(sp.Float(float(text))))
        if self.accept("("):
            return self.call(text)
        if text in self.names:
            return nodes.symbol(text)
        if text == "pi":
            return sp.pi
        raise ScenarioError(f"the name '{text}' is unknown here. {suggestion(text, self.names)}")

    def call(self, name: str) -> sp.Expr:
        if name == "noise":
            if not self.noise:
                raise ScenarioError("noise() can only be used under [initial]")
            self.expect(")")
            self.noise_calls += 1
            return nodes.symbol(f"{NOISE_PREFIX}{self.noise_calls}>")
        if name == "near":
            return self.neighbourhood()
        if name not in _FUNCTIONS:
            hint = f"To multiply, write {name}*(...)." if name in self.names else suggestion(name, _FUNCTIONS)
            raise ScenarioError(f"the function '{name}' is not allowed. {hint}")
        arguments = [self.comparison()]
        while self.accept(","):
            arguments.append(self.comparison())
        self.expect(")")
        build, count = _FUNCTIONS[name]
        if len(arguments) != count if count else not 2 <= len(arguments) <= MAX_DEPTH:
            raise ScenarioError(f"{name}() takes {count or f'2 to {MAX_DEPTH}'} argument(s), not {len(arguments)}")
        return _folded(build, *arguments)

    def neighbourhood(self) -> sp.Expr:
        """The rest of near(species, kernel), whose arguments are plain names."""
        if self.near is None:
            raise ScenarioError("near() can only be used in a rate or a cue")
        given = []
        for what, known, closing in zip(("species", "kernel"), self.near, ",)", strict=True):
            kind, text, _ = self.tokens[self.position]
            if kind != "name":
                raise self.unexpected(f"the name of a {what}, as in near(species, kernel)")
            if text not in known:
                place = " under [kernels]" * (what == "kernel")
                raise ScenarioError(f"near(): there is no {what} '{text}'{place}. {suggestion(text, known)}")
            self.position += 1
            self.expect(closing)
            given.append(text)
        return nodes.near_symbol(*given)
