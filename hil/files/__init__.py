"""Reading and writing the files that people keep: text, settings, tables and figures."""
