"""Putting outputs in place: all or none, one run at a time, and never over a user's file."""
