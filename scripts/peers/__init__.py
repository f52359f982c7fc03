"""What a capable user would write with other tools: the baselines of the benchmarks."""
