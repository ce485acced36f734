"""Band selection: which of the bands themselves to keep, by GSPPCA or greedily."""
