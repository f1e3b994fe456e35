"""Users' formulas: parsed against a whitelist into sympy trees, then evaluated, differentiated or printed."""

from ecomodel.expressions.evaluation import Values, evaluate, never_negative
from ecomodel.expressions.parser import NOISE_PREFIX, parse
from ecomodel.expressions.printing import as_factor, as_gradient, readable
from ecomodel.expressions.symbols import AXES, FITNESS, TIME, names_in, symbol
