"""Simulated trials, as jobs whose chunks can run anywhere and in any order."""
