"""Cubes that are stored a band at a time: in files, pages or variables."""
