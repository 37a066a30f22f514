"""Running a scan: its arguments, its steps, and the workers that take them."""
