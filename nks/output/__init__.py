"""Results as text, files and an HTML report."""
