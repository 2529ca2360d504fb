"""Example programs. The wheel ships them as console scripts."""
