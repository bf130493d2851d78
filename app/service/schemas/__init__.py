"""The forms of what users send and receive."""
