"""Every stored result, declared once.

A `Result` gives a file's ending, description, units, columns and sidecar keys, the `Measure` that
it belongs to, and how the group level pools it. The participant level writes from these, the group
level finds its work in them, and the reports and the reference page take their words from them.

To add a result, call `FAMILY.add` in the module of its family. To add a family, write a module and
list it in `FAMILIES`. Nothing here may import a numerical library.

>>> result = find_result("atlas-a_meas-partialcorr_desc-static_relmat.tsv")
>>> result.title, result.directed, result.pooling.method
('Partial correlation', False, 'matrix')
>>> result.at(atlas="b").ending
'atlas-b_meas-partialcorr_desc-static_relmat.tsv'
"""

from collections.abc import Iterator
from typing import Any

from bidsapp.core.names import split_name
from bidsapp.derivatives.schema import (
    activity,
    balloon,
    connectivity,
    coupling,
    direction,
    group,
    preprocess,
    response,
    run,
)
from bidsapp.derivatives.schema.model import Column, Family, Measure, Named, Pooling, Result

__all__ = [
    "FAMILIES",
    "Column",
    "Family",
    "Measure",
    "Named",
    "Pooling",
    "Result",
    "find_measure",
    "find_result",
    "list_measures",
    "list_results",
]

FAMILIES = (
    preprocess.FAMILY,
    run.FAMILY,
    run.REGIONS,
    response.FAMILY,
    coupling.FAMILY,
    connectivity.FAMILY,
    direction.FAMILY,
    activity.FAMILY,
    balloon.FAMILY,
    group.FAMILY,
)
group.declare_pooled([result for family in FAMILIES for result in family.results])


def list_results() -> Iterator[Result[Any]]:
    """Yield every declaration, family by family."""
    return (result for family in FAMILIES for result in family.results)


def find_result(name: str, level: str = "participant") -> Result[Any] | None:
    """Return the declaration of a file's name or ending, if that level has one."""
    entities, suffix, extension = split_name(name)
    fitting = (result for result in list_results() if result.matches(entities, suffix, extension))
    return next((result for result in fitting if result.level == level), None)


def list_measures(*roles: str) -> list[Measure]:
    """Return the measures in the order of their declaration; if given, those of some roles."""
    found = dict.fromkeys(result.measure for result in list_results() if result.measure)
    return [measure for measure in found if not roles or measure.role in roles]


def find_measure(name: str | None) -> Measure | None:
    """Return the measure that a `meas` entity names, if there is one."""
    return next((measure for measure in list_measures() if measure.name == name), None)
