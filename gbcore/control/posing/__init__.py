"""From a law, weights and limits to a problem that a solver can be given at each step."""
