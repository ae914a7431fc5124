"""What is stored: items, their shards, how those are built, the file format and checkpoints."""
