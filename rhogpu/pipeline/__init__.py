"""The run file, the stages and their checkpoints."""
