"""The `ltl-cbf` command."""
