"""The options that set the rules for burns."""

from typing import Any

from ocp.astro.burn_rules import BurnRules
from twinshot.cli.options import Options, option

_PANEL = "Burn rules"
_FIELDS = {
    "min_burn": "min_burn_s",
    "max_burn": "max_burn_s",
    "min_gap": "min_gap_s",
    "duty_window": "duty_window_s",
    "max_turn_rate": "max_turn_rate_deg_s",
    "shadow_margin": "shadow_margin_s",
}


class RuleOptions(Options):
    min_burn: float | None = option(f"The shortest burn; in plan, {BurnRules.min_burn_s:g}.", "S", panel=_PANEL)
    max_burn: float | None = option("The longest burn.", "S", panel=_PANEL)
    min_gap: float | None = option(
        f"The shortest time between burns; in plan, {BurnRules.min_gap_s:g}.", "S", panel=_PANEL
    )
    duty_window: float | None = option("Hold the duty cycle in every window of this length.", "S", panel=_PANEL)
    max_turn_rate: float | None = option(
        "The fastest that the thrust may turn in the RTN frame, within burns and between them.", "DEG/S", panel=_PANEL
    )
    shadow_margin: float | None = option("With --eclipse, keep burns this far from the penumbra.", "S", panel=_PANEL)

    def rules(self) -> BurnRules:
        """The rules for `plan`: those that were given, and the defaults of the rest."""
        return BurnRules(**self._given_rules())

    def rules_if_given(self) -> BurnRules | None:
        """The rules for `replay`: those that were given and no others, or None if none was."""
        given = self._given_rules()
        return BurnRules(**{"min_burn_s": 0.0, "min_gap_s": 0.0} | given) if given else None

    def _given_rules(self) -> dict[str, Any]:
        return {name: getattr(self, flag) for flag, name in _FIELDS.items() if getattr(self, flag) is not None}
