"""Speed and accuracy, measured. Run `make bench`, or `make bench ONLY="engine service"`."""
