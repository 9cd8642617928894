"""A small help desk that leaves access to Hallpass."""
