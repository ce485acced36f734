"""Values that are no measurement of the scene: fill, sensor faults and stripes.

A fault is a value that no spectrum would have given, and stays out of the statistics. A rare
material is a plausible spectrum that few pixels have, and stays in.

- `fill` finds the pixels without data.
- `screen` classifies each of the others, by the tests in `prediction`, `clipping`, `stuck` and
  `shapes`.
- `costly_bands` finds the few bands whose faults or gaps would cost many pixels.
- `fault_map` gathers those results over the image, and finds the broken columns and lines.
- `grading` gives any pixel its quality code, for the output images.
- `stripes` finds the components that are column stripes.

The rules are our own. Unless its comment derives it, a threshold was chosen by judgement, on seven
real scenes with and without planted faults (``benchmarks/steadiness.py``).
"""
