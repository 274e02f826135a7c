"""The one path of a fit: its sources of fits and bounds, their order, and where it stops."""
