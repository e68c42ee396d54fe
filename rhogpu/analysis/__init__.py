"""From correlators to channels, levels and the amplitude, as typed results."""
