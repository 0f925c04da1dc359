"""Rehearse and tune a loop on plants drawn from its fit (not in the paper)."""
