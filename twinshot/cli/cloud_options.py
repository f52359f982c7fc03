"""The options that a matrix and a tour share."""

from typing import Any

from twinshot.cli.options import option
from twinshot.cli.transfer_options import ModelOptions


class CloudOptions(ModelOptions):
    rendezvous: bool = option("Arrive at each object itself, and not only on its orbit.", "", False)
    standoff: float = option("Stop this far behind the target of a rendezvous.", "KM", 0.0)

    def needs_gauss(self) -> bool:
        return super().needs_gauss() or self.rendezvous

    def cloud_settings(self) -> dict[str, Any]:
        """The keywords that `matrix` and `tour` share."""
        return self.model_settings() | {"rendezvous": self.rendezvous, "standoff_km": self.standoff}
