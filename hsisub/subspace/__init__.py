"""The subspace methods, one module each. They are reached through `hsisub.analyze`."""
