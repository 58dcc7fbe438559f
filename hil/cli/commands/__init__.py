"""One file a command, named after it, with a function `command`.

Each imports its work inside that function, which keeps `hil --help` quick.
"""
