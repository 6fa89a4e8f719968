"""What a window's events are: their forms, whether they were answered, and who is a stranger."""
