"""MATPOWER cases: .m and .mat files and PYPOWER dicts.

Each is first brought to a *case*, a dict of MATLAB values, and only that becomes a network.
"""
