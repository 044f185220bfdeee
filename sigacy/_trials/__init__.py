"""A batch of trials, from enrolment to the data of one analysis: enrol, allocate, generate, cut.

In an array over a batch the trial is the last axis. A finished trial is a batch of one.
"""
