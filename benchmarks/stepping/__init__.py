"""`continuation` beside other ways to step a parameter."""
