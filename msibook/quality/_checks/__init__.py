"""One file for each check. Each yields its findings, and the notes on what it assumed."""
