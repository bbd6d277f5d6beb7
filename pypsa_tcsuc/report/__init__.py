"""Showing a result: plots, the HTML page, and tables for spreadsheets."""
