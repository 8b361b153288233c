"""Which variables are modelled together."""

import numpy as np

from bayesmev._core.tuning import GROUP_ALARM, LEAST_GROUP
from bayesmev.margins.model import MarginModel
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.records.independence import find_groups


def independent_groups(margins: MarginModel) -> list[tuple[str, ...]]:
    """Only large groups are set apart, since their many pairs leave no doubt of it.

    Weak dependence between a few variables may pass for none. So those stay together, where the
    model's own slopes carry the doubt.
    """
    names = margins.names
    if len(names) < 2 * LEAST_GROUP:
        return [names]
    assert margins.source is not None
    record = margins.in_units(margins.source)
    used = margins.used if isinstance(margins, RegressedMargins) else []
    found = find_groups(record, {key: record.covariates[key] for key in used}, GROUP_ALARM)
    groups = [group for group in found if len(group) >= LEAST_GROUP]
    rest = tuple(name for name in names if not any(name in group for group in groups))
    if len(rest) >= LEAST_GROUP:
        return [*groups, rest]
    if rest:
        ties = margins.source.frame().corr("spearman").abs().loc[list(rest)]
        nearest = int(np.argmax([ties[list(group)].max(axis=None) for group in groups]))
        groups[nearest] += rest
    return groups
