"""Tables in databases, which count their own rows: the sketch as one SQL query."""
