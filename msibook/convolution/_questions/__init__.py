"""What is asked of a finished scan: its tables, its tests, and its features in the pixels."""
