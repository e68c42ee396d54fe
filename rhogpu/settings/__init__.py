"""The run file, and what it turns into."""
