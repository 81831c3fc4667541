"""Readers for data sets, bags and calibration files, and the rendered scene."""
