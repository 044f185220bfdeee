"""Calibration replicates that share their sequences of participants, as simulated trials can."""

import numpy as np

from sigacy import _kernels
from sigacy._kernels.inputs import SHEAF, Flags, Purpose
from sigacy._trials.enrolment import Enrolment
from sigacy._trials.participants import Participants

PAIRS = SHEAF // 2  # the replicates on one sequence, which together are one sheaf of its paths
FEWEST_SEQUENCES = 200  # with so many, a calibration's error comes from its paths, and hardly from its sequences


def allocate_pairs(enrolment: Enrolment, participants: Participants) -> Flags:
    """What `Enrolment.allocate_twice` gives, in law, for an enrolment whose share is `PAIRS`."""
    states, key = np.empty(participants.strata.shape, np.uint8), enrolment.keys[Purpose.PATHS]
    for sequence, own in participants.sequences():
        strata, groups = (
            np.ascontiguousarray(each[:, own.start]) for each in (participants.strata, participants.groups)
        )
        first_pair = (participants.first_trial + own.start) % PAIRS
        _kernels.active.allocate_pairs(
            enrolment.rule, key, sequence, strata, groups, participants.group_count, first_pair, states[:, own]
        )
    return states
