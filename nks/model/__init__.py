"""The power flow equations of a subnetwork, and what follows from their solution."""
