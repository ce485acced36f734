"""Finding a scene's files, and reading windows of their numbers."""
