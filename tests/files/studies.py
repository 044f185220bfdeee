"""Two small study files."""

import sigacy as sg

STUDY = """\
title = "Étude"

[design]
factors = { x1 = 0.5, x2 = 0.4 }
rule = { type = "minimization", p = 0.9 }

[outcome]
type = "binary"
control_risk = 0.6
prognosis = { x1 = 0.35, "x1:x2" = 0.2 }

[hypothesis]
type = "non-inferiority"
margin = 0.1

[power]
n = 100
effect = [-0.1, 0.1]
trials = 300
calibration = 2000
seed = 1
"""
ANALYSIS = """
[analyze]
data = "trial.csv"
outcome = "score"
treatment = "arm"
control = "placebo"
paths = 199
seed = 1
"""
DESIGN = sg.Design({"x1": 0.5, "x2": 0.4}, sg.Minimization(0.9))
