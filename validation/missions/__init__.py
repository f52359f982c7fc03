"""Each mission's checks, plots and labels. `registry` lists those that `solve` and `cross_check` take."""
