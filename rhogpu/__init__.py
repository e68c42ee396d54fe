"""From gauge configurations to the rho resonance. docs/api.md lists the public interface."""

__version__ = "0.1.0"
