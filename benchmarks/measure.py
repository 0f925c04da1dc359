"""Clocks and memory gauges."""

import time
import tracemalloc

import numpy as np


def once(call):
    """Return the seconds that one call takes."""
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def in_turns(*calls, rounds=5):
    """Return each call's median seconds. They take turns, so a busy spell slows them alike."""
    return np.median([[once(call) for call in calls] for _ in range(rounds)], axis=0)


def per_step(steps, *planners, rounds=5):
    """Return each planner's mean seconds a step, from its median pass through the steps."""

    def one_pass(planner):
        planner(**steps[-1])  # compiles, and warms the solver
        return lambda: [planner(**step) for step in steps]

    return in_turns(*map(one_pass, planners), rounds=rounds) / len(steps)


def peak_bytes(call):
    """Return the most memory that Python and NumPy held for a call, its result included."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
