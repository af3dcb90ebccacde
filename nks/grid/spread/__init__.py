"""Loading and partitioning an .npz case of which no rank ever holds the whole."""
