"""The figures and claims of the Compressed Counting paper, through the real sketch."""
