"""Metrics, plots, the HTML report and video."""
