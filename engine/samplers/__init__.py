"""Which targets a cloud passes through, and which moves it makes at each."""
