"""Shows whether the robots are learning, and what people's time buys."""
