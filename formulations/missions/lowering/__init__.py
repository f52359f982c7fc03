"""Small changes of altitude without averaging, alone or chained into a campaign."""
