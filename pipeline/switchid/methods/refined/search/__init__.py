"""From the best start to the result: moves out of local optima, then the polish."""
