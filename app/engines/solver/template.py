"""A Pyomo model that is compiled once and solved many times with other numbers.

Building and compiling a station's model takes several times as long as solving it. So the model is written
with placeholders, each of which names how to get its numbers from the data. Every coefficient, side and cost
must be linear in the placeholders. A solve is then a few array operations and a call of HiGHS. It never
starts from an earlier solve, so the result depends on the data alone.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyomo.core import ConcreteModel, Constraint, Var
from pyomo.repn import generate_standard_repn

from app.engines.solver.highs import Options, Outcome, Values, solve_program
from app.engines.solver.program import Program

Data = TypeVar("Data")
_Term = tuple[int, int, float]
"""A column, a placeholder and their coefficient. Placeholder 0 is the number one, and column -1 is none."""


@dataclass(frozen=True)
class Solution:
    outcome: Outcome
    values: Values
    _columns: Mapping[str, slice]
    _steps: int

    def __getitem__(self, name: str) -> Values:
        """A variable's value in each step, or its one value."""
        return self.values[self._columns[name]][: self._steps]


class _LinearMap:
    """A sparse matrix from the placeholders' numbers to `count` values.

    SciPy has one, but importing it beside Pyomo would double the memory of every solver process.
    """

    def __init__(self, terms: list[_Term], count: int) -> None:
        self._targets, self._placeholders, self._coefficients = map(np.array, zip(*terms, strict=True))
        self._count = count

    def __matmul__(self, numbers: Values) -> Values:
        products = self._coefficients * numbers[self._placeholders]
        return np.bincount(self._targets, products, self._count).astype(np.float64)


class Template(Generic[Data]):
    """Write the model on `model`, for all of `steps`, and call `maximise`. A solve may use fewer steps."""

    def __init__(self, most_steps: int) -> None:
        self.model, self.steps = ConcreteModel(), range(most_steps)
        self._placeholders: list[tuple[Any, Callable[[Data], ArrayLike]]] = []

    def number(self, get: Callable[[Data], float]) -> Any:
        return self._placeholder(Var(), get)

    def per_step(self, get: Callable[[Data], ArrayLike]) -> Any:
        """One number for each step. A single number holds for all of them."""
        return self._placeholder(Var(self.steps), get)

    def rows(self, rule: Callable[[int], Any], first_step: int = 0) -> None:
        """One constraint for each step. It ends with the steps of the variables in it."""
        self._add(Constraint(self.steps[first_step:], rule=lambda _, step: rule(step)))

    def row(self, relation: Any) -> None:
        self._add(Constraint(expr=relation))

    def maximise(self, objective: Any) -> None:
        self._inputs = {
            id(one): n for n, one in enumerate((v for p, _ in self._placeholders for v in p.values()), 1)
        }
        variables = [
            v for v in self.model.component_objects(Var) if id(next(iter(v.values()))) not in self._inputs
        ]
        columns = [one for variable in variables for one in variable.values()]
        self._column_of = {id(one): n for n, one in enumerate(columns)}
        ends = np.cumsum([len(variable) for variable in variables]).tolist()
        self._columns = {v.name: slice(end - len(v), end) for v, end in zip(variables, ends, strict=True)}
        self._step = np.concatenate([np.arange(len(variable)) for variable in variables])
        bounds = np.array([one.bounds for one in columns], dtype=np.float64)
        self._lower, self._upper = (
            np.nan_to_num(bounds[:, 0], nan=-np.inf),
            np.nan_to_num(bounds[:, 1], nan=np.inf),
        )
        self._integer = np.array([not one.is_continuous() for one in columns])
        self._compile_rows(list(self.model.component_data_objects(Constraint)))
        costs = [term for term in self._terms(objective) if term[0] >= 0]
        self._costs = _LinearMap(costs, len(columns))

    def program(
        self, data: Data, steps: int, omit: Mapping[str, NDArray[np.bool_] | bool] | None = None
    ) -> Program:
        """`omit` names variables that are left out in some steps, with every row that holds them."""
        numbers = self._numbers(data, steps)
        absent = self._step >= steps
        for name, where in (omit or {}).items():
            absent[self._columns[name]][:steps] |= where
        dropped = np.zeros(len(self._row_lower), dtype=bool)
        dropped[self._entry_rows[absent[self._entry_columns]]] = True
        values, constants = self._entries @ numbers, self._constants @ numbers
        kept = ~dropped[self._entry_rows] & (values != 0)
        with np.errstate(invalid="ignore"):
            # A side that is infinite stays so.
            row_lower = np.where(dropped | np.isinf(self._row_lower), -np.inf, self._row_lower - constants)
            row_upper = np.where(dropped | np.isinf(self._row_upper), np.inf, self._row_upper - constants)
        lower, upper = np.where(absent, 0.0, self._lower), np.where(absent, 0.0, self._upper)
        entries = (self._entry_rows[kept], self._entry_columns[kept], values[kept])
        return Program(self._costs @ numbers, lower, upper, self._integer, row_lower, row_upper, *entries)

    def solve(
        self, program: Program, steps: int, options: Options | None = None, start: Values | None = None
    ) -> Solution:
        outcome, values = solve_program(program, options, start)
        return Solution(outcome, values, self._columns, steps)

    def columns(self, name: str) -> slice:
        """Where a variable is in a program."""
        return self._columns[name]

    def _placeholder(self, variable: Any, get: Callable[[Data], ArrayLike]) -> Any:
        self._add(variable)
        self._placeholders.append((variable, get))
        return variable

    def _add(self, component: Any) -> None:
        self.model.add_component(f"part_{len(self.model.component_map())}", component)

    def _numbers(self, data: Data, steps: int) -> Values:
        numbers, at = np.zeros(len(self._inputs) + 1), 1
        numbers[0] = 1.0
        for variable, get in self._placeholders:
            count = len(variable)
            numbers[at : at + min(count, steps)] = get(data)
            at += count
        return numbers

    def _compile_rows(self, constraints: list[Any]) -> None:
        entries: dict[tuple[int, int], int] = {}
        entry_terms, constant_terms, sides = [], [], []
        for row, constraint in enumerate(constraints):
            lower, body, upper = constraint.to_bounded_expression()
            sides.append((-np.inf if lower is None else lower, np.inf if upper is None else upper))
            for column, placeholder, coefficient in self._terms(body):
                if column < 0:
                    constant_terms.append((row, placeholder, coefficient))
                else:
                    entry_terms.append(
                        (entries.setdefault((row, column), len(entries)), placeholder, coefficient)
                    )
        self._row_lower, self._row_upper = np.array(sides, dtype=np.float64).T
        self._entry_rows, self._entry_columns = np.array(list(entries)).T.copy()
        self._entries = _LinearMap(entry_terms, len(entries))
        self._constants = _LinearMap(constant_terms, len(constraints))

    def _terms(self, expression: Any) -> Iterator[_Term]:
        form = generate_standard_repn(expression, quadratic=True)
        if form.nonlinear_expr is not None:
            raise ValueError(f"not linear in the variables and in the placeholders: {expression}")
        if form.constant:
            yield -1, 0, form.constant
        for one, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
            yield self._column_of.get(id(one), -1), self._inputs.get(id(one), 0), coefficient
        for (one, other), coefficient in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            variable, placeholder = (other, one) if id(one) in self._inputs else (one, other)
            yield self._column_of[id(variable)], self._inputs[id(placeholder)], coefficient
