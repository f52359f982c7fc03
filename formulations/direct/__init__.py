"""Direct methods: the problem as a nonlinear programme for IPOPT."""
