"""Other programs' tables and correlator files."""
