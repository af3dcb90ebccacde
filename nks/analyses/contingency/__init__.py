"""N-1 analysis: the outage of one branch at a time, and the limits that each one breaks."""
