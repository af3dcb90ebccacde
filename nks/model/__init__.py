"""The power flow equations f(x, p) of a subnetwork, and their derivatives."""
