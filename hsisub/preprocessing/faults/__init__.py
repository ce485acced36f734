"""Values that are no measurement of the scene."""
