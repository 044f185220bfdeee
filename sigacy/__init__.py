"""Plan and analyse clinical trials that allocate by biased-coin minimization."""

from sigacy._checks import SigacyWarning

__all__ = ["SigacyWarning"]
