"""Settings for pytest. They sit at the root so that they reach the notebooks as well as tests/."""

import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Read when NumPy loads.
gc.set_threshold(100_000)  # Each full collection walks all collected tests, so make them rare.


def pytest_configure():
    import matplotlib

    matplotlib.use("Agg")


def pytest_collectstart(collector):
    """Have nbval compare a slider's text, and not its pictures or controls."""
    if hasattr(collector, "sanitize_patterns"):
        collector.sanitize_patterns[r"data:image/webp;base64,[\w+/=]+"] = "picture"
        collector.sanitize_patterns[r'<div class="gb-controls".*?<output>'] = "controls"
