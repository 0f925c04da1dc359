"""The paper's estimate, bound and optimisation problems."""
