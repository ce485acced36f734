"""Files, plots and pages."""
