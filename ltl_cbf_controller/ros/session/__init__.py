"""`ltl-cbf run`: the nodes as child processes, watched to the end of the mission."""
