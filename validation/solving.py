"""`solve`, under the name by which `twinshot.studies.matrix` imports it."""

from validation.api import solve

__all__ = ["solve"]
