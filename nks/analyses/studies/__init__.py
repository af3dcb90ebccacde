"""Sweeps that end in a table and a figure. Each is a module here, and `runner` runs them all."""

KINDS = ("overlap", "fill", "krylov", "methods", "starts", "loadability", "scaling")
