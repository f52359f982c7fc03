"""Each mission's checks, plots and labels."""
