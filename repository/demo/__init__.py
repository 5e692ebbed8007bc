"""The simulated study behind `ionrepo demo`."""
