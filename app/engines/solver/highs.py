"""Compile a Pyomo model to a matrix and solve it with HiGHS.

Pyomo's own interface adds rows one by one and redirects the process's output, which together cost
more than a station's whole solve.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import highspy
import numpy as np
from numpy.typing import NDArray
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import ConcreteModel, Var
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from app.engines.solver.budget import Deadline, Stopped, out_of_time, relative_gap
from app.engines.solver.program import Program
from app.errors import SolverFailure
from app.series.grid import Mask

_Status = highspy.HighsModelStatus
_NO_SOLUTION_EXISTS = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_STOPPED_EARLY = (
    _Status.kTimeLimit,
    _Status.kSolutionLimit,
    _Status.kIterationLimit,
    _Status.kObjectiveTarget,
)
_Place = highspy.HighsBasisStatus
_PLACES = np.array([_Place.kLower, _Place.kUpper, _Place.kZero, _Place.kBasic], dtype=object)

Options = Mapping[str, bool | int | float | str]
Values = NDArray[np.float64]
Columns = NDArray[np.int32]
Fixed = Sequence[tuple[Any, float]]
"""Variables, each with the value that it is held at for one solve."""
Watch = Callable[[float, float], None]
"""Called during a branch-and-bound search with its incumbent and bound, infinite until there is one."""


class Infeasible(SolverFailure):
    """No solution exists. The caller knows the model, and can say why."""


@dataclass(frozen=True)
class Outcome:
    status: Literal["optimal", "feasible"]
    objective: float
    bound: float
    gap: float


@dataclass(frozen=True)
class Cut:
    """sum of coefficients * columns >= lower"""

    columns: Columns
    coefficients: Values
    lower: float = 0.0


class Problem:
    """A model compiled once, which can be solved many times with different variables fixed.

    `matrix` holds the constraints' coefficients, and `lower` and `upper` the bounds of its columns.
    """

    def __init__(self, model: ConcreteModel) -> None:
        try:
            self._form = LinearStandardFormCompiler().write(
                model, format=StandardFormFormat.EXTENDED_MIXED_STANDARD_FORM, set_sense=None
            )
        except InfeasibleConstraintException as error:
            raise Infeasible("infeasible", str(error)) from None
        columns, self.matrix = self._form.columns, self._form.A
        self._column_of = {id(column): index for index, column in enumerate(columns)}
        bounds = np.array([column.bounds for column in columns], dtype=np.float64)
        self.lower = np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0])
        self.upper = np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1])
        self._integer = np.array([not column.is_continuous() for column in columns], dtype=np.int32)
        self._row_duals: list[float] | None = None
        self._cut_duals: list[tuple[Cut, float]] = []
        self._cuts: list[Cut] = []
        # A variable that appears nowhere never reaches HiGHS, and any value in its bounds is optimal.
        for variable in model.component_data_objects(Var):
            if id(variable) not in self._column_of and variable.value is None:
                variable.set_value(float(np.clip(0.0, variable.lb, variable.ub)), skip_validation=True)

    def solve(
        self,
        options: Options | None = None,
        *,
        deadline: Deadline | None = None,
        relaxed: bool = False,
        fixed: Iterable[tuple[Any, float]] = (),
        warm_start: bool = False,
        watch: Watch | None = None,
        needs_bound: bool = True,
    ) -> Outcome:
        """Solve, and load the solution into the model's variables. `options` are HiGHS's own.

        `relaxed` drops integrality, `fixed` holds variables for this solve only, and `warm_start`
        starts from the values that the variables hold. Without `needs_bound`, a search that stops
        with a solution but no bound yet returns it, with an infinite gap.
        """
        integer, fixed = np.zeros_like(self._integer) if relaxed else self._integer, list(fixed)
        # Presolve has been known to call a feasible model infeasible, so that verdict is tested without it.
        for retry in ({}, {"presolve": "off"}):
            highs = self._new_highs({**(options or {}), **retry}, integer, fixed)
            if warm_start:
                start = highspy.HighsSolution()
                start.col_value = [column.value or 0.0 for column in self._form.columns]
                highs.setSolution(start)
            _run(highs, deadline, watch)
            if highs.getModelStatus() not in _NO_SOLUTION_EXISTS:
                break
        outcome, solution = _outcome(highs, bool(integer.any()), needs_bound), highs.getSolution()
        self.load(solution.col_value)
        self._row_duals = solution.row_dual[: len(self._form.rows)] if solution.dual_valid else None
        self._cut_duals = list(zip(self._cuts, solution.row_dual[len(self._form.rows) :], strict=False))
        return outcome

    def columns(self, variables: Iterable[Any]) -> Columns:
        """The places of variables in `values` and in a `Cut`. One that no row or cost uses is left out."""
        found = (self._column_of.get(id(variable)) for variable in variables)
        return np.array([index for index in found if index is not None], dtype=np.int32)

    def values(self) -> Values:
        """What the variables hold, for `load` to put back."""
        return np.array([column.value for column in self._form.columns], dtype=np.float64)

    def load(self, values: Iterable[float]) -> None:
        for column, value in zip(self._form.columns, values, strict=True):
            column.set_value(float(value), skip_validation=True)

    def add_cuts(self, cuts: Iterable[Cut]) -> None:
        """Further rows for every later solve, with no need to compile the model again."""
        self._cuts += cuts

    @property
    def cuts(self) -> Sequence[Cut]:
        return self._cuts

    def drop_cuts(self, keep: Callable[[Cut], bool] = lambda cut: False) -> None:
        self._cuts = [cut for cut in self._cuts if keep(cut)]

    def cut_duals(self) -> list[tuple[Cut, float]]:
        """What one more on each cut's `lower` adds to the objective of the last linear solve."""
        return self._cut_duals

    def linear_program(self) -> highspy.Highs:
        """The relaxation in a solver of its own, for this package to change and solve many times."""
        return self._new_highs({}, np.zeros_like(self._integer), ())

    def integer_values(self) -> list[tuple[Any, float]]:
        """The last solution's integers. Fix them and solve relaxed to get prices."""
        columns = self._form.columns
        return [(columns[index], round(columns[index].value)) for index in np.flatnonzero(self._integer)]

    def duals(self, constraints: Iterable[Any]) -> list[float]:
        """What one more on each constraint's constant side adds to the objective of the last linear solve."""
        if self._row_duals is None:
            raise ValueError("only a linear program has duals")
        by_constraint = {
            id(row.constraint): dual for row, dual in zip(self._form.rows, self._row_duals, strict=True)
        }
        return [by_constraint.get(id(constraint), 0.0) for constraint in constraints]

    def _new_highs(self, options: Options, integer: Any, fixed: Fixed) -> highspy.Highs:
        highs = _configured(options)
        form, lower, upper = self._form, self.lower.copy(), self.upper.copy()
        for variable, value in fixed:
            if (index := self._column_of.get(id(variable))) is not None:
                lower[index] = upper[index] = value
        rhs = np.asarray(form.rhs, dtype=np.float64)
        is_lower_bound = np.array([row.bound_type < 0 for row in form.rows], dtype=bool)
        _pass_model(
            highs,
            len(form.columns),
            len(form.rows),
            form.A.nnz,
            int(highspy.MatrixFormat.kColwise),
            int(form.objectives[0].sense),
            float(form.c_offset[0]),
            form.c.toarray()[0],
            lower,
            upper,
            np.where(is_lower_bound, rhs, rhs - form.rhs_range),
            np.where(is_lower_bound, np.inf, rhs),
            form.A.indptr.astype(np.int32),
            form.A.indices.astype(np.int32),
            form.A.data,
            integer,
        )
        for cut in self._cuts:
            highs.addRow(cut.lower, np.inf, len(cut.columns), cut.columns, cut.coefficients)
        return highs


def solve(model: ConcreteModel, options: Options | None = None, deadline: Deadline | None = None) -> Outcome:
    return Problem(model).solve(options, deadline=deadline)


def solve_program(
    program: Program, options: Options | None = None, start: Values | None = None
) -> tuple[Outcome, Values]:
    """`start` is a solution for the search to improve on."""
    program = program.tightened()
    free, binding = program.lower != program.upper, program.rows_that_can_bind()
    kept, integer = binding[program.rows], program.integer[free]
    counts = np.bincount(program.rows[kept], minlength=len(binding))[binding]
    values = np.where(free, 0.0, program.lower)
    offset = float(program.costs @ values)
    if not free.any() and not binding.any():
        return Outcome("optimal", offset, offset, 0.0), values
    # After `tightened`, presolve pays only in a search.
    for presolve in ("on", "off") if integer.any() else ("off", "on"):
        highs = _configured({"presolve": presolve, **(options or {})})
        _pass_model(
            highs,
            *(int(free.sum()), len(counts), int(kept.sum()), int(highspy.MatrixFormat.kRowwise)),
            *(int(highspy.ObjSense.kMaximize), offset, program.costs[free]),
            *(
                program.lower[free],
                program.upper[free],
                program.row_lower[binding],
                program.row_upper[binding],
            ),
            np.append(0, np.cumsum(counts)).astype(np.int32),
            (np.cumsum(free) - 1)[program.columns[kept]].astype(np.int32),
            *(program.values[kept], integer.astype(np.int32)),
        )
        if start is not None:
            known = highspy.HighsSolution()
            known.col_value = start[free].tolist()
            highs.setSolution(known)
        elif presolve == "off" and not integer.any():
            highs.setBasis(_starting_basis(program, free, binding))
        highs.run()
        if highs.getModelStatus() in (_Status.kOptimal, *_STOPPED_EARLY):
            break
    outcome = _outcome(highs, bool(integer.any()), needs_bound=True)
    values[free] = highs.getSolution().col_value
    return outcome, values


def _starting_basis(program: Program, columns: Mask, rows: Mask) -> highspy.HighsBasis:
    """For the columns and rows that HiGHS was given."""
    equations, variables = program.defining_entries()
    is_given = rows[equations]
    of_columns = np.where(np.isfinite(program.lower), 0, np.where(np.isfinite(program.upper), 1, 2))
    of_rows = np.full(len(rows), 3)
    of_columns[variables[is_given]], of_rows[equations[is_given]] = 3, 0
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = (
        _PLACES[of_columns[columns]].tolist(),
        _PLACES[of_rows[rows]].tolist(),
    )
    basis.valid, basis.alien = True, False
    return basis


def _configured(options: Options) -> highspy.Highs:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, setting in {"output_flag": False, **options}.items():
        if highs.setOptionValue(name, setting) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refused the option {name}={setting!r}")
    return highs


def _pass_model(highs: highspy.Highs, *arrays: Any) -> None:
    if highs.passModel(*arrays) == highspy.HighsStatus.kError:
        raise SolverFailure("solver_failed", "HiGHS refused the model: a coefficient is out of its range.")


def _run(highs: highspy.Highs, deadline: Deadline | None, watch: Watch | None) -> None:
    if deadline:
        if deadline.has_passed:
            raise out_of_time()
        highs.setOptionValue("time_limit", deadline.seconds_left)
    if watch:
        highs.cbMipInterrupt.subscribe(
            lambda event: watch(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)
        )
    highs.run()


def _outcome(highs: highspy.Highs, has_integers: bool, needs_bound: bool) -> Outcome:
    status, info, sense = highs.getModelStatus(), highs.getInfo(), int(highs.getObjectiveSense()[1])
    objective = info.objective_function_value
    bound = info.mip_dual_bound if has_integers else objective
    gap = relative_gap(sense * objective, sense * bound)
    if status == _Status.kOptimal:
        return Outcome("optimal", objective, bound, gap if np.isfinite(gap) else 0.0)
    if status in _NO_SOLUTION_EXISTS:
        raise Infeasible("infeasible", "No solution meets every constraint.")
    has_solution = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    if status in _STOPPED_EARLY and has_integers and has_solution and (np.isfinite(gap) or not needs_bound):
        return Outcome("feasible", objective, bound, gap)
    if status == _Status.kTimeLimit:
        raise out_of_time()
    failure = Stopped if status in _STOPPED_EARLY else SolverFailure
    raise failure("solver_failed", f"HiGHS stopped without a solution: {highs.modelStatusToString(status)}.")
