"""The automatic controls, one a file, and the outer loop that runs them."""
