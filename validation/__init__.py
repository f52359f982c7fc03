"""Whether a solution is right: the cross-check, checks, plots and published cases. `api` is the way in."""
