"""The same manoeuvre, begun later."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import TypeVar

from ocp.astro.lowering import Lowering
from ocp.astro.transfers.transfer import Transfer

Dated = TypeVar("Dated", Transfer, Lowering)


def delayed(problem: Dated, by: timedelta) -> Dated:
    """`problem` with its epoch moved later by `by`. A problem with no epoch is returned as it is."""
    return replace(problem, epoch=problem.epoch + by) if isinstance(problem.epoch, datetime) else problem
