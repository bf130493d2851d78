"""Tables, queries and the stored form of a cloud."""
