"""The parts of tests/kubernetes/run."""
