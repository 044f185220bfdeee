"""From a batch of trials to each participant's score, and the statistic T.

The work is done on tallies, so that its cost for each further effect, boundary and analysis does not grow with n.
"""
