"""The sizes of a plant."""
