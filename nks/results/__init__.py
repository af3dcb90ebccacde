"""What a solve gives back, and the files that it is written to."""
