"""Formulas for the dependence: their columns in the record or in another year, and the test of each term."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import scipy

from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, option
from jaxtail.margins.regression.bases import State
from jaxtail.margins.regression.climate import within_reach
from jaxtail.margins.regression.design import DesignMatrix, SiteVariables, check_determined, design_of
from jaxtail.margins.regression.formula import CYCLIC, terms_of, variables_of
from jaxtail.margins.regression.times import YEAR, Covariate, months_of

_NO_PLACE = SiteVariables({}, np.ones((1, 1)), ("",))


@dataclass(frozen=True)
class TermTest:
    """Wald's test that one term of a formula for the dependence has no effect.

    Attributes:
        parameter: The parameter that the formula is for.
        term: The term.
        df: The number of its slopes that were estimated.
        p: The p-value. A small one is evidence of an effect. It is None if a slope has no standard error.
    """

    parameter: str
    term: str
    df: int
    p: float | None


class Conditions(NamedTuple):
    """The rows of a year that is asked about."""

    columns: np.ndarray  # (rows, slopes)
    year: int | None
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Regressors:
    """What the slopes multiply. Each column is measured from its mean in the record.

    Attributes:
        formulas: The right side for each parameter.
        variables: Each variable of time, in each row of the record.
        months: Each row's month, from 0.
        yearly: The tables of the covariates that have one value a year.
    """

    formulas: dict[str, str]
    variables: dict[str, np.ndarray]
    months: np.ndarray
    yearly: dict[str, Covariate]

    @classmethod
    def of(
        cls, formulas: dict[str, str], data: Dataset, variables: dict[str, np.ndarray], tables: Mapping[str, Covariate]
    ) -> Self:
        yearly = {name: table for name, table in tables.items() if table.is_yearly}
        found = cls(formulas, variables, months_of(data), yearly)
        for parameter in formulas:
            design = found._design({parameter: formulas[parameter]}, variables)
            check_determined(design, design.in_time.T @ design.in_time)
        return found

    @cached_property
    def _states(self) -> dict[str, State]:
        """What the bases keep of the record, so that other values get the same columns."""
        states: dict[str, State] = {}
        design_of(self.formulas, self.variables, len(self.months), _NO_PLACE, states)
        return states

    def _design(self, formulas: Mapping[str, str], variables: Mapping[str, np.ndarray]) -> DesignMatrix:
        return design_of(formulas, variables, len(self.months), _NO_PLACE, self._states)

    def _table(self, variables: Mapping[str, np.ndarray]) -> pd.DataFrame:
        design = self._design(self.formulas, variables)
        table = pd.DataFrame(design.in_time, columns=design.names)
        return table.drop(columns=[f"{parameter}.Intercept" for parameter in self.formulas], errors="ignore")

    @cached_property
    def _record(self) -> pd.DataFrame:
        return self._table(self.variables)

    @property
    def columns(self) -> np.ndarray:
        """(rows, slopes), in the record."""
        return (self._record - self._record.mean()).to_numpy()

    @property
    def units(self) -> dict[str, float]:
        """For each slope, about one over its column's spread. As powers of 2, like records share a compilation."""
        return {str(name): float(2 ** -np.round(np.log2(spread))) for name, spread in self._record.std().items()}

    @property
    def terms(self) -> dict[tuple[str, str], list[str]]:
        """The slopes of each term of each parameter."""
        found = {}
        for parameter, text in self.formulas.items():
            for term in filter(None, terms_of(text)):
                label = ":".join(factor.text for factor in term)
                names = self._design({parameter: label}, self.variables).names
                found[parameter, label] = [name for name in names if name in self._record]
        return found

    def in_year(self, year: int | None, climate: Mapping[str, float]) -> Conditions:
        """The record's rows, moved to this year and climate. Covariates that change within a year stay as they were."""
        values = {name: value for name, value in climate.items() if name in self.variables}
        by_year = sorted(({YEAR, *self.yearly} & variables_of(self.formulas)) - values.keys())
        notes = []
        if by_year and year is None:
            year = int(self.variables[YEAR].max())
            notes.append(f"The answer is for {year}, the record's last year. {option('year')} chooses another.")
        for name in by_year:
            values[name] = float(year if name == YEAR else self.yearly[name].at(pd.Index([year]), 1)[0])  # type: ignore[arg-type]
            if np.isnan(values[name]):
                raise InputError(f"The covariate {name} has no value for {year}. Give one with {option('climate')}.")
        factors = (factor for text in self.formulas.values() for term in terms_of(text) for factor in term)
        not_cyclic = {name for factor in factors if factor.basis not in CYCLIC for name in factor.variables}
        for name, value in values.items():
            ends = np.quantile(self.variables[name], [0, 1])
            if name in not_cyclic and np.ptp(ends):
                notes += within_reach(name if name == YEAR else f"value of {name}", np.array(value), ends)
        moved = self.variables | {name: np.full(len(self.months), value) for name, value in values.items()}
        return Conditions((self._table(moved) - self._record.mean()).to_numpy(), year if by_year else None, notes)


def term_tests(
    regressors: Regressors, params: Mapping[str, float], covariance: np.ndarray, fixed: tuple[str, ...]
) -> tuple[TermTest, ...]:
    estimates = pd.Series(params)
    variances = pd.DataFrame(covariance, estimates.index, estimates.index)

    def test(parameter: str, term: str, names: list[str]) -> TermTest:
        free = [name for name in names if name not in fixed]
        own = variances.loc[free, free].to_numpy()
        if not (free and np.isfinite(own).all()):
            return TermTest(parameter, term, len(free), None)
        statistic = estimates[free].to_numpy() @ np.linalg.pinv(own, hermitian=True) @ estimates[free].to_numpy()
        return TermTest(parameter, term, len(free), float(scipy.special.chdtrc(len(free), statistic)))

    return tuple(test(*key, names) for key, names in regressors.terms.items())
