"""Whether an answer is right: checks, comparisons, published cases and plots."""
