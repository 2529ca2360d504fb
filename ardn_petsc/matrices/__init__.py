"""Linear algebra on distributed matrices of any type. Nothing here knows of a solve."""
