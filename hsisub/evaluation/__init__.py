"""From the methods' numbers to an answer, and ways to check it."""
