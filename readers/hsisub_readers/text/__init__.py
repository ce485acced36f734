"""Text files in any encoding, and the tables in them."""
