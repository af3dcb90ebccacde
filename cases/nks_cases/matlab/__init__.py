"""The part of the MATLAB language that case files use. Nothing here runs foreign code.

A value is a two-dimensional array of floats or flags, a string, a cell array (a two-dimensional
array of objects), a struct (a dict) or a SciPy sparse matrix.
"""
