"""The robots' topics: what they measure comes in, and commands go out."""
