"""Works out which column of a table of feeding trials is which."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping

import numpy as np

from bridge.outside.tables.files import plain_name
from bridge.outside.tables.numbers import to_number
from bridge.outside.tables.table import UserTable
from ecomodel.errors import ScenarioError
from ecomodel.expressions import evaluate, parse

Given = Mapping[str, str | float | None]  # what the user said of each role: a heading, a number or nothing
Chosen = dict[str, int | float]  # for each role, the index of its column (an int) or its constant value (a float)


def _joined(names: str, words: str) -> str:
    """Return every heading that is one of the names with one of the words before or after it."""
    return " ".join(f"{word}{name} {name}{word}" for name in names.split() for word in words.split())


_HOW_MANY = "n no num number numberof noof count density abundance initial"
_EATEN = (
    "eaten neaten consumed nconsumed preyeaten preyconsumed killed nkilled preykilled kills numbereaten "
    "numberconsumed numberkilled"
)
_ATTACKED = "parasitised parasitized attacked captured caught"
_ATTACKED += " " + _joined(_ATTACKED, "n no number hosts prey")
_ANY_EATEN = f"{_EATEN} {_ATTACKED} ne"
_MEANS = _joined(_ANY_EATEN, "mean avg average")
_SE, _SD = "se sem stderr stderror standarderror", "sd std stdev stddev standarddeviation"
_HUNTERS = "predator predators pred consumer consumers parasitoid parasitoids wasps females foragers grazers"

# Each role has lists of headings, of which a later one counts only if no earlier one is met. Those of the first list
# leave no doubt. The others, except for the time, count only if the column holds numbers.
_USUAL_HEADINGS = {
    "eaten": (_EATEN, _MEANS, "ne dead ndead", _ATTACKED, "mean average"),
    "se": ("", _joined(_ANY_EATEN, _SE), _SE),
    "sd": ("", _joined(_ANY_EATEN, _SD), _SD),
    "replicates": ("", "nreplicates nreps nrep numberofreplicates samplesize ntrials", "n replicates reps trials"),
    "prey": (
        "nprey preyoffered offered ninitial initial n0 nstart initialprey preyinitial initialdensity preydensity "
        "preynumber numberofprey preycount preyabundance noffered offeredprey noprey numprey",
        "prey n density start resource resources",
        f"hosts host h0 r0 {_joined('host hosts prey', _HOW_MANY + ' offered')}",
    ),
    "predators": (
        "npredator npredators npred npreds predators predatordensity preddensity predatornumber numberofpredators "
        "predatorcount predatorabundance consumers nopredators numpredators noofpredators",
        f"p0 pinitial pstart parasitoids wasps foragers grazers {_joined(_HUNTERS, _HOW_MANY)}",
        "predator pred preds p consumer",
        "parasitoid",
    ),
    "time": (
        "duration durationh trialduration exposure exposuretime trialtime",
        "time t tend hours days minutes timeh timehours timed timedays timemin",
        "tt totaltime hrs durationhours durationdays durationmin",
    ),
}
_MAY_BE_NUMBERS = ("predators", "time", "replicates")
_SOUNDS_LIKE = {"predators": "pred|consumer|parasit", "time": "time|durat|hour|expos"}


def usual_headings() -> list[str]:
    """Return the headings by which a table's header is found.

    Those of means are left out, so that a workbook's sheet of trials is preferred to a sheet that sums them up.
    """
    roles = ("prey", "predators", "time", "eaten")
    names = {name for role in roles for name in " ".join(_USUAL_HEADINGS[role]).split()}
    return sorted(names - {*_MEANS.split(), "mean", "average"})


def choose_columns(table: UserTable, given: Given) -> Chosen:
    """Find the prey, predators, time and eaten, and for a table of means the replicates and any se or sd.

    Predators and time are 1 if they are neither given nor found.
    """
    chosen: Chosen = {role: _named(table, role, name) for role, name in given.items() if name is not None}
    if len(set(_used(chosen))) < len(_used(chosen)):
        raise ScenarioError(f"one column was named for two of {', '.join(f'--{role}' for role in chosen)}")
    if "se" in chosen and "sd" in chosen:
        raise ScenarioError("give --se or --sd, not both")
    _settle(table, chosen, "eaten", _candidates(table, chosen, "eaten"), required=True)
    _choose_for_means(table, chosen)
    for role in ("prey", "predators", "time"):
        _settle(table, chosen, role, _candidates(table, chosen, role), required=role == "prey")
        chosen.setdefault(role, 1.0)
    return {role: chosen[role] for role in given if role in chosen}


def _choose_for_means(table: UserTable, chosen: Chosen) -> None:
    """Add the replicates and the spread, if the numbers eaten are means. A column `n` alone does not show that."""
    eaten = int(chosen["eaten"])
    asked = bool(chosen.keys() & {"replicates", "se", "sd"})
    called_mean = plain_name(table.headings[eaten]) in f"{_MEANS} mean average".split()
    spreads = {role: found for role in ("se", "sd") if (found := _candidates(table, chosen, role))}
    if not (asked or called_mean or spreads or (table.numbers(eaten) % 1 > 0).any()):
        return
    counts = _candidates(table, chosen, "replicates")
    if "prey" not in chosen and set(prey := _candidates(table, chosen, "prey")) <= set(counts):
        # N is then the prey, and so is a lone n unless the prey have a rarer name.
        others = _candidates(table, chosen, "prey", without=counts)
        counts = [c for c in counts if c not in prey or (table.headings[c][0] == "n" and (others or len(prey) > 1))]
    for column in counts * ("replicates" not in chosen):
        if len(values := np.unique(table.numbers(column))) > 1 and (values == np.arange(len(values)) + 1).all():
            raise ScenarioError(
                f"{table.origin}: the numbers eaten look like means, but '{table.headings[column]}' runs 1, 2, … as if "
                "it numbered single trials. If it is how many trials each mean is of, name it with --replicates."
            )
    _settle(table, chosen, "replicates", counts, required=asked or called_mean)
    if "replicates" in chosen and spreads and not chosen.keys() & {"se", "sd"}:
        role = "sd" if "sd" in spreads else "se"
        _settle(table, chosen, role, spreads[role], required=True)


def _used(chosen: Chosen) -> list[int]:
    return [column for column in chosen.values() if isinstance(column, int)]


def _named(table: UserTable, role: str, name: str | float) -> int | float:
    """Return the column that the user named or, where a number will do, the value of one such as 40/24."""
    if role not in _MAY_BE_NUMBERS or table.matching([str(name)], loosely=not re.fullmatch(r"[\d\W]+", str(name))):
        return table.column(str(name))
    try:
        value = to_number(name, "point, presumably")
    except ValueError:
        try:
            value = float(evaluate(parse(str(name), frozenset()), {}))
        except (ScenarioError, ArithmeticError, TypeError):
            raise ScenarioError(
                f"--{role}: '{name}' is neither a column nor a number, such as 2, 1.5 or 40/24, with no unit. The "
                f"columns are: {', '.join(filter(None, table.headings))}."
            ) from None
    if not 0 < value < math.inf:
        raise ScenarioError(f"--{role}: must be a column or a positive number, not {value:g}")
    return value


def _candidates(table: UserTable, chosen: Chosen, role: str, without: Iterable[int] = ()) -> list[int]:
    """Return the unused columns that have the likeliest headings for a role."""
    taken = {*_used(chosen), *without}
    for rank, names in enumerate(_USUAL_HEADINGS[role]):
        free = [column for column in table.matching(names.split()) if column not in taken]
        if found := [column for column in free if rank == 0 or role == "time" or not table.is_text(column)]:
            return found
    return []


def _settle(table: UserTable, chosen: Chosen, role: str, found: list[int], required: bool) -> None:
    """Give a role that has no column yet its only candidate."""
    if role in chosen:
        return
    if len(found) > 1 or (required and not found):
        problem = f"could be any of {', '.join(table.headings[c] for c in found)}" if found else "has no usual name"
        raise ScenarioError(
            f"{table.origin}: the column for {role} {problem}. Name it with --{role}"
            f"{', or give a number' * (role in _MAY_BE_NUMBERS)}. The columns are: "
            f"{', '.join(filter(None, table.headings))}."
        )
    if found:
        chosen[role] = found[0]


def overlooked_columns(table: UserTable, given: Given, chosen: Chosen, by: int | None) -> list[str]:
    """Warn of each default that was assumed although the table has a column of numbers that was not used."""
    unused = [column for column in table.numeric_columns() if column not in (*_used(chosen), by)]
    warnings = []
    for role, sound in _SOUNDS_LIKE.items():
        if unused and given[role] is None and isinstance(chosen[role], float):
            names = [f"'{table.headings[column]}'" for column in unused]
            names.sort(key=lambda name: not re.search(sound, name.casefold()))
            warnings.append(
                f"Took {role} as 1. If {' or '.join(names)} is that column, name it with --{role}; if not, say "
                f"--{role} 1."
            )
    if "replicates" not in chosen:
        signs = [c for role in ("replicates", "se", "sd") for c in _candidates(table, chosen, role) if c in unused]
        if signs:
            warnings.append(
                f"Took each row as one trial, and left out '{table.headings[signs[0]]}'. If the rows are means, give "
                "the number of trials in each with --replicates."
            )
    return warnings
