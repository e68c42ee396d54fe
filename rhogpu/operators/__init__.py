"""What is measured, as data, and the table of gamma matrices."""
