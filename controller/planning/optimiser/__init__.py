"""The lowest expected bill plus wear, by stochastic dynamic programming over the SoC."""
