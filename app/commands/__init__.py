"""The commands of `tempervol`, one a file."""
