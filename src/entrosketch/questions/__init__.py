"""Questions about the columns of tables and logs: asked of sources, answered by sketches."""
