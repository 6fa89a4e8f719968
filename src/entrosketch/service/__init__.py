"""Watching as a service: live input, metrics, alerts and saved state. Used by the command."""
