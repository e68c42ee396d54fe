"""`python -m rhogpu.cli`, for launchers that are given an interpreter."""

from .main import main

main(prog_name="rho")
