"""The notebook summary, the report and the index of a batch."""
