"""The checks of the diagnosis, a file for each kind of cause."""
