"""The monitor, which follows the automata along any trajectory."""
