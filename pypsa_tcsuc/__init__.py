"""Stochastic unit commitment with line switching, for PyPSA and pandapower."""
