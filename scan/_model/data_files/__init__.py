"""Columns of numbers from CSV and .xlsx files: a model's data, or the points of a scan."""
