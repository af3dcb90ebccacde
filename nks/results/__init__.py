"""What a solve found, as data: its summary, its tables, and their gathering from the ranks."""
