"""All kernels as one module, which setup.py compiles once for each instruction set.

In an array over a batch, the trial is the last axis. Neighbouring trials are then neighbouring vector lanes.
"""

from cython cimport view  # no-cython-lint

include "common.pxi"
include "streams.pyx"
include "draws.pyx"
include "exponentials.pyx"
include "allocator.pyx"
include "planes.pyx"
include "paths.pyx"
include "paths_coins.pyx"
include "paths_minimization.pyx"
include "paths_blocks.pyx"
include "general.pyx"
include "general_minimization.pyx"
include "general_draws.pyx"
include "general_blocks.pyx"
include "path_pairs.pyx"
include "guesses.pyx"
include "extremes.pyx"
include "rerandomization.pyx"
include "rounded_scores.pyx"
include "shared_paths.pyx"
include "tallies.pyx"
include "least_squares.pyx"
include "scores.pyx"
include "lattice.pyx"
include "survival.pyx"
