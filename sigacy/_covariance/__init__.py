"""How the allocation makes the statistic vary: SIGA's calibration, and the variances that come from it.

There are two covariances. One splits the score over the joint strata, as Kojima (2026) does, and the other over the
factors' margins. The book's page on SIGA derives both.
"""
