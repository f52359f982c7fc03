"""Figures. They are drawn without pyplot, so they need no display and leave the user's settings alone."""
