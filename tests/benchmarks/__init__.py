"""The drivers for the documented figures: `python -m tests.benchmarks`."""
