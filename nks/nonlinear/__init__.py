"""Methods for f(x) = 0, one a file, and the two engines that run Newton's."""
