"""Measurement files in; models and tables out."""
