"""Tuned loops beside a PID, and how far a rehearsal can be trusted: python -m benchmarks.tuning."""
