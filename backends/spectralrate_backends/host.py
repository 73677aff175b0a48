"""The part of the interface that works on samples in NumPy arrays, whatever holds the data."""

# ruff: noqa: F401
from spectralrate_backends.cpu.digits import read_lines, write_lines
from spectralrate_backends.cpu.pool import run_all, thread_count
from spectralrate_backends.cpu.scoring import (
    PAST_ROWS,
    log_mixture,
    lost_correlation,
    past,
    regress,
    rises_and_falls,
)
from spectralrate_backends.cpu.series import grouped, means, one_from_each
from spectralrate_backends.cpu.smoothing import local_mean
from spectralrate_backends.cpu.two_levels import two_level_posterior, two_means
from spectralrate_backends.cpu.walk import walk
