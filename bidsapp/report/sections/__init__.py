"""What subject and group pages have in common."""
