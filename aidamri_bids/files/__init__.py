"""Text, tables and JSON as people save them; writes that never leave half a file."""
