"""Readers of text: tables, plain lines, JSON and logs."""
