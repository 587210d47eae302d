"""Model predictive control (MPC) by stochastic dynamic programming over the SoC.

Each plan solves the next 48 hours, its first slots are carried out, and the horizon then moves on.
`problem` states the task, `stages` prices each move, `bellman` works back from the horizon, and `policy`
turns the result into thresholds.
"""
