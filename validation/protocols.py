"""What the general code needs to know about a kind of problem: one protocol for each job.

`problem_kind` implements them for a user's `Problem`. A mission subclasses those classes where it differs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.random import Generator

    from formulations.indirect.stepwise import Shot
    from ocp.errors import SolveError
    from ocp.solution import Solution
    from ocp.statement import Statement
    from validation.checks import Check
    from validation.report import ReportTable

Panel = Callable[["Axes"], None]


@dataclass(frozen=True)
class SolverPolicy:
    """How a kind's methods are run. Work is in the units of `ocp.budget`."""

    checks_indirect: bool = True  # whether every indirect solve is checked, and not only `auto` and the cross-check
    seeds_itself: bool = False  # whether the indirect method can start without a direct solution
    fallback_work: float = float("inf")  # for the direct seeds of an indirect solve that opens a cross-check
    restart_work: float = 5.0  # for a direct method that starts from the other's solution, beside what that took
    matching_work: float = 3.0  # for refining a direct solution that passes its checks but differs from the reference


class Solver(Protocol):
    """Solves a problem, and makes the first guesses for it."""

    name: str  # of the kind of problem, in messages
    policy: SolverPolicy

    def methods(self, problem: Any) -> Sequence[str]:
        """The methods that apply."""

    def solve(self, problem: Any, method: str, seed: Any, **options: Any) -> Any:
        """One method's solution, unchecked."""

    def refined(self, problem: Any, direct: Any, fineness: float) -> Any:
        """A direct solution again, on a finer mesh."""

    def takes_seed(self, seed: object) -> bool:
        """Whether this is a solution that can serve as a first guess."""

    def seed_from_table(self, problem: Any, table: Any) -> tuple[Any, Callable[[Any], Any]]:
        """A table as a first guess, and a function that adds the table's error to a solution."""

    def perturbed(self, problem: Any, like: Any, random: Generator) -> Any:
        """A first guess close to `like`, from which a direct method can leave a saddle point."""

    def random_start(self, problem: Any, like: Any, random: Generator) -> Any:
        """A first guess that may lead to another optimum than `like`. Either may be None."""

    def second_start_work(self, first: float) -> float:
        """The work that one direct method may spend from its own guess, when the other's solution took `first`."""

    def failure_cause(self, solution: Any) -> SolveError | None:
        """The feature of the problem, if any, that keeps a solution from passing its checks."""

    def reconciled(self, indirect: Any, direct: Any) -> Any:
        """The indirect solution, without the warnings that the direct search has ruled out."""


class Checker(Protocol):
    """Checks a solution, by itself and against another method's."""

    cost_tolerance: float  # relative; costs that differ by less belong to the same optimum

    def checks(self, solution: Any) -> list[Check]:
        """Feasibility, and the conditions for a minimum."""

    def agreement_checks(self, solution: Any, reference: Any) -> list[Check]:
        """The two durations and the two costs against each other."""

    def costate_check(self, direct: Any, indirect: Any) -> Check:
        """The two methods' costates against each other."""

    def objective_scale(self, solution: Any) -> float:
        """The least size against which a difference in the objective is measured."""

    def statements_for_table(self, problem: Any, table: Any) -> Sequence[Statement]:
        """The phases against which another tool's solution is checked."""


class Quantity(NamedTuple):
    """A history to plot."""

    column: str
    label: str
    least_range: float = 1e-9  # either side of its middle, so that round-off does not fill the panel
    needs_thrust: bool = False  # undefined while the engine is off
    floor: float | None = None
    ceiling: float | None = None
    components: tuple[str, ...] = ()  # the columns of a long vector, which share the panel


class Headline(NamedTuple):
    """A column in the table of methods."""

    heading: str
    attribute: str
    form: str
    factor: float = 1.0


class Presenter(Protocol):
    """Gives the words and labels for printed tables, reports and plots."""

    time_unit: str
    time_label: str
    figures: tuple[str, ...]  # the solution's attributes in `CrossCheck.table`
    headlines: tuple[Headline, ...]
    differences: Mapping[str, str]  # the label of each attribute whose difference between methods is plotted
    caveat: str  # what the model leaves out

    def describe(self, problem: Any) -> list[str]:
        """The problem's inputs, as lines of a report."""

    def conditions(self, problem: Any) -> str:
        """The necessary conditions, as text."""

    def title(self, solution: Any) -> str:
        """The title of a figure."""

    def quantities(self, solution: Any) -> Mapping[str, Sequence[Quantity]]:
        """The histories to plot, in groups."""

    def panels(self, solution: Any) -> Mapping[str, list[Panel]]:
        """Groups of plots that are not histories."""

    def remarks(self, solution: Any) -> Iterable[str | ReportTable]:
        """What a report adds under the arcs."""


class Serializer(Protocol):
    """Writes and reads the part of a saved solution that belongs to one mission."""

    time_column: str
    arc_keys: tuple[str, str]  # of an arc's start and end

    def wrote(self, document: Mapping[str, Any]) -> bool:
        """Whether a saved solution is of this mission."""

    def saved_result(self, solution: Any) -> dict[str, Any]:
        """The results that this mission adds to the common ones."""

    def saved_problem(self, solution: Any) -> dict[str, Any]:
        """The problem, and the oldest format that can hold it."""

    def column_names(self, statement: Statement, document: Mapping[str, Any]) -> tuple[Sequence[str], Sequence[str]]:
        """The names of the controls and of the path constraints in the saved table."""

    def restored(self, document: dict[str, Any]) -> tuple[Statement, Callable[..., Any]]:
        """A saved solution's statement, and a constructor that takes the fields of a `Solution`."""


class StepwiseSolver(Protocol):
    """Opens the indirect solve for the explorer, one Newton step at a time."""

    def shot(self, seed: Any) -> Shot:
        """The shooting problem, started from a solution."""

    def analytic_shot(self, like: Any) -> Shot | None:
        """The same from an analytic guess, if there is one. `like` gives the scales."""

    def restated(self, solution: Solution, like: Any) -> Any:
        """A plain `Solution` as one of this mission, for the problem that `like` solves."""


@dataclass(frozen=True)
class Kind:
    """The implementations for one kind of problem. `covers` recognises its problems and its solutions."""

    covers: Callable[[object], bool]
    solver: Solver
    checker: Checker
    presenter: Presenter


@dataclass(frozen=True)
class MissionKind(Kind):
    """A kind whose solutions can also be saved and explored."""

    serializer: Serializer
    stepwise: StepwiseSolver


class Task(NamedTuple):
    """A problem, with what solves it and what checks its solutions."""

    problem: Any
    solver: Solver
    checker: Checker
