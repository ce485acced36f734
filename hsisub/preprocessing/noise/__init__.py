"""The noise: its models, their fits, and the figures that a user supplies."""
