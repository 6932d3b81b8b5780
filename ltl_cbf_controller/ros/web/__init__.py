"""The live page: one more client of the public topics, in a process of its own."""
