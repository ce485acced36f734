"""Writing images and tables, one module a format."""
