"""Graph in, overlapping subnetworks out."""
