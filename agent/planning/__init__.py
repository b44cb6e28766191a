"""Design-time solvers."""
