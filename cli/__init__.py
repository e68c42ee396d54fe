"""The rho command: each module parses, calls and prints."""
