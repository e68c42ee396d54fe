"""The processes of a job, and their shares of its work."""
