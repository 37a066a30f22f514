"""What every figure shares. Matplotlib loads only when something is drawn."""
