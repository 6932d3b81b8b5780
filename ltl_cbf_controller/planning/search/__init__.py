"""Finding an accepting run that the robots can drive."""
