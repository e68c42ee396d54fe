"""The stages of a run, and the output folder that holds their results."""
