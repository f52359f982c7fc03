"""The suites of `twinshot validate`. Each is a function that yields its cases, and each case yields rows."""

from collections.abc import Callable, Sequence
from importlib import import_module

from ocp.budget import budget
from ocp.errors import unknown_name
from validation.suites.rows import Row, Rows

SUITES = {
    "feduzi": "transfers",
    "casalino": "transfers",
    "catalog-pairs": "transfers",
    "envelope": "transfers",
    "envelope-agreement": "transfers",
    "gauss": "gauss",
    "many-revolutions": "gauss",
    "rendezvous": "rendezvous",
    "textbook": "textbook",
    "peers": "peers",
    "far": "far",
    "lowering": "full_dynamics",
    "decay": "full_dynamics",
    "propagation": "full_dynamics",
    "history": "full_dynamics",
    "replays": "full_dynamics",
    "gauss-replays": "full_dynamics",
    "plans": "plans",
    "impulsive": "high_thrust",
    "flyby": "high_thrust",
}
# These have the longest cases. They start first, so that no core is left alone with one at the end.
_FIRST = ("far", "plans", "peers", "rendezvous", "gauss", "many-revolutions", "lowering", "gauss-replays", "casalino")


def run_suites(
    names: Sequence[str], threads: int | None = None, progress: Callable[[int, int], None] | None = None
) -> dict[str, list[Row]]:
    """Each suite's rows, in the order of its cases. The cases are shared among `threads` processes, or all cores."""
    from formulations.machine_code.jit import cores
    from formulations.workers import Workers

    if unknown := [name for name in names if name not in SUITES]:
        raise unknown_name("suite", unknown[0], SUITES)
    order = [name for name in dict.fromkeys([*_FIRST, *names]) if name in names]
    cases = [(name, index) for name in order for index in range(len(_cases_of(name)))]
    found, report = {}, progress or (lambda done, total: None)
    report(0, len(cases))
    with Workers(min(threads or cores(), len(cases))) as workers:
        for case, rows in workers.each(_rows_of, cases):
            found[case] = rows
            report(len(found), len(cases))
    return {name: [row for case in cases if case[0] == name for row in found[case]] for name in names}


def _cases_of(name: str) -> list[Rows]:
    return list(getattr(import_module(f"{__name__}.{SUITES[name]}"), name.replace("-", "_"))())


def _rows_of(case: tuple[str, int]) -> list[Row]:
    name, index = case
    with budget(is_quiet=True) as spent:  # one for each case, in this process as in the others
        spent.doing.append(f"{name}, case {index + 1}")
        return list(_cases_of(name)[index])
