"""What each kind of step communicates, and what that would cost on a large machine."""
