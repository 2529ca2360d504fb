"""What a solve did, and why it is stuck."""
