"""The result: its dataset, its file, and the way back to PyPSA and pandapower."""
