"""What the product does: register, append, advance, forecast."""
