"""The contour that users hold."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce
from bayesmev._core.parts import Front
from bayesmev._core.types import Data, FilePath
from bayesmev._core.writing import distinct, write_csv
from bayesmev.records.frames import as_frame
from bayesmev.risk.contours.outline import Outline
from bayesmev.risk.events.parser import parse_expression

Response = str | Callable[[Mapping[str, np.ndarray]], np.ndarray]


class Contour(Front[Outline]):
    """From :meth:`Fit.contour`. Draw it with :func:`plots.contour`.

    Attributes
    ----------
    points : DataFrame
        In the data's units. A closed contour of two variables ends where it began.
    lower, upper : DataFrame
        The milder and the more extreme edge of its 95% band, point by point.
    meaning : str
        What its return period means.
    method, years, count, warnings

    Examples
    --------
    >>> study = bm.assess(bm.datasets.load("wavesurge"), per_year=580, random_seed=1)
    >>> line = study.contour(["wave", "surge"], years=20)
    >>> line.contains({"wave": [5, 15], "surge": [0.2, 0.2]}).tolist()
    [True, False]
    """

    def _table(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, columns=list(self._part.rows.names), copy=True)

    @property
    def points(self) -> pd.DataFrame:
        return self._table(self._part.shape.points)

    @property
    def lower(self) -> pd.DataFrame:
        return self._table(self._part.band[0])

    @property
    def upper(self) -> pd.DataFrame:
        return self._table(self._part.band[1])

    @property
    def meaning(self) -> str:
        return self._part.shape.meaning

    @property
    def method(self) -> str:
        return self._part.method

    @property
    def years(self) -> float:
        return self._part.years

    @property
    def count(self) -> str:
        return self._part.count

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._part.warnings

    def contains(self, frame: Data) -> pd.Series:
        """Whether each row lies within the contour, or on the mild side of a curve."""
        names, table = list(self._part.rows.names), as_frame(frame).rename(columns=str)
        if isinstance(frame, np.ndarray) and table.shape[1] == len(names):
            table = table.set_axis(names, axis=1)
        values = checks.array(
            table[list(checks.columns(names, list(table)))].to_numpy(), "The rows"
        )
        inside, seen = np.zeros(len(values), dtype=bool), ~np.isnan(values).any(axis=1)
        if seen.any():
            inside[seen] = self._part.shape.inside(values[seen])
        announce(
            [f"{np.sum(~seen):,} rows lack a value, and count as not inside. Drop them first."]
            * (not seen.all())
        )
        return pd.Series(inside, table.index, name="inside")

    def to_dataframe(self) -> pd.DataFrame:
        """The points, with the band's beside them as ``x_lower`` and ``x_upper``.

        Where a variable already has such a name, the band's column gets ``_2`` after it.
        """
        return side_by_side([self])

    def to_csv(self, path: FilePath) -> None:
        """Write :meth:`to_dataframe`, compressed if the name ends in .gz, .bz2, .xz or .zip.

        A heading that a spreadsheet would run as a formula gets an apostrophe before it.
        """
        write_csv(self.to_dataframe(), path)

    def response(self, response: Response) -> pd.DataFrame:
        """A response's largest value along the contour, beside its own return level.

        The two agree where the response's level sets are nearly straight (Ross et al. 2020). Its
        own level is from a Pareto posterior for its storms, and is the one to trust otherwise.

        Parameters
        ----------
        response : str or callable
            Arithmetic on the variables, or a function of a mapping from their names to arrays.

        Returns
        -------
        DataFrame
            ``value``, ``lower`` and ``upper``, with the variables where the largest value lies.

        Examples
        --------
        >>> study = bm.assess(bm.datasets.load("wavesurge"), per_year=580, random_seed=1)
        >>> study.contour(years=5).response("surge + wave / 8")["value"].round().tolist()
        [2.0, 2.0]
        """
        part, points = self._part, self._part.shape.points
        names = part.rows.names
        function = response if callable(response) else parse_expression(response, names).evaluate

        def of(values: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                found = np.asarray(
                    function(
                        self._table(values)
                        if callable(response)
                        else dict(zip(names, values.T, strict=True))
                    ),
                    dtype=float,
                )
            if found.shape != (len(values),) or np.isnan(found).any():
                raise InputError("The response must give a number for every point and every row.")
            return found

        largest = [of(line).max() for line in (points, *part.band)]
        level = part.rows.level(of(part.rows.values), part.years, part.count)
        table = pd.DataFrame(
            [largest, level],
            ["largest on the contour", "own return level"],
            ["value", "lower", "upper"],
        )
        where = self._table(points[[of(points).argmax()]]).set_axis(table.index[:1])
        return table.join(where.rename(columns={name: f"{name} level" for name in table}))


def side_by_side(lines: Sequence[Contour], facts: Sequence[str] = ()) -> pd.DataFrame:
    """Contours one after another: some of their attributes, their points and their bands.

    The variables keep their names, and no other column takes one of those.
    """
    parts = []
    for line in lines:
        edges = {"": line.points, "_lower": line.lower, "_upper": line.upper}
        columns = {(name, end): edge[name] for end, edge in edges.items() for name in edge}
        parts.append(pd.DataFrame({("", fact): getattr(line, fact) for fact in facts} | columns))
    table = pd.concat(parts, ignore_index=True)
    variables = [name for name, end in table if not end]
    others = iter(distinct((name + end for name, end in table if end), variables))
    return table.set_axis([next(others) if end else name for name, end in table], axis=1)
