"""What a sensor's products add to the format that they come in."""
