"""The rules that an operator sets for the burns of a plan."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.errors import InputError, checked_number

if TYPE_CHECKING:
    from ocp.astro.transfers.transfer import Transfer


@dataclass(frozen=True, kw_only=True)
class BurnRules:
    """What the burns of a plan must keep to, beside the spacecraft's duty cycle and the transfer's eclipses.

    Parameters
    ----------
    min_burn_s
        The shortest burn, in seconds.
    max_burn_s
        The longest burn, in seconds. None sets no limit.
    min_gap_s
        The shortest time from the end of one burn to the start of the next, in seconds.
    duty_window_s
        The spacecraft's duty cycle holds in every window of this length, in seconds. None sets no window.
    max_turn_rate_deg_s
        The greatest rate at which the thrust may turn in the RTN frame, within burns and between them, in degrees
        a second. None sets no limit.
    shadow_margin_s
        In a transfer with eclipses, the least time between a burn and the penumbra, in seconds.

    Raises
    ------
    InputError
        If a value is out of its range, or two rules contradict each other.
    """

    min_burn_s: float = 60.0
    max_burn_s: float | None = None
    min_gap_s: float = 60.0
    duty_window_s: float | None = None
    max_turn_rate_deg_s: float | None = None
    shadow_margin_s: float = 0.0

    def __post_init__(self) -> None:
        checked_number("The shortest burn (s)", self.min_burn_s, within=(0, math.inf))
        checked_number("The shortest gap (s)", self.min_gap_s, within=(0, math.inf))
        checked_number("The shadow margin (s)", self.shadow_margin_s, within=(0, math.inf))
        for name, limit in (
            ("The longest burn (s)", self.max_burn_s),
            ("The duty window (s)", self.duty_window_s),
            ("The greatest turn rate (deg/s)", self.max_turn_rate_deg_s),
        ):
            if limit is not None:
                checked_number(name, limit, above=0)
        if self.max_burn_s is not None and self.max_burn_s < self.min_burn_s:
            raise InputError(
                f"The longest burn, {self.max_burn_s:g} s, is less than the shortest, {self.min_burn_s:g} s. "
                "Raise --max-burn (max_burn_s), or lower --min-burn (min_burn_s)."
            )

    def refuse_if_unfit_for(self, transfer: Transfer) -> None:
        """Refuse rules that no burn of this transfer could keep, or that would have no effect on it.

        Parameters
        ----------
        transfer
            The transfer to be planned.

        Raises
        ------
        InputError
            If there is a duty window but no duty cycle, or a shadow margin but no eclipses; or if the shortest burn
            is longer than the duty cycle allows in its window, or than the flight.
        """
        duty_cycle, window_s = transfer.spacecraft.duty_cycle, self.duty_window_s
        if window_s is not None and duty_cycle == 1:
            raise InputError(
                "A duty window needs a duty cycle under 1. Give --duty-cycle (the spacecraft's duty_cycle), "
                "or leave out --duty-window (duty_window_s)."
            )
        if window_s is not None and self.min_burn_s / window_s > duty_cycle:
            raise InputError(
                f"The shortest burn, {self.min_burn_s:g} s, is longer than the {duty_cycle * window_s:.9g} s that a "
                f"duty cycle of {duty_cycle:g} allows in a window of {window_s:g} s. "
                "Lower --min-burn (min_burn_s), or raise the duty cycle or --duty-window (duty_window_s)."
            )
        if self.shadow_margin_s > 0 and not transfer.eclipse:
            raise InputError(
                "A shadow margin needs eclipses. Give --eclipse (the transfer's eclipse), "
                "or leave out --shadow-margin (shadow_margin_s)."
            )
        if transfer.duration_days is not None and self.min_burn_s > transfer.duration_days * SECONDS_PER_DAY:
            raise InputError(
                f"The shortest burn, {self.min_burn_s:g} s, is longer than the flight of {transfer.duration_days:g} "
                "days. Lower --min-burn (min_burn_s), which is in seconds."
            )
