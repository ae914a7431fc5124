"""One query against an index: its task, the methods that answer it, and their results."""
