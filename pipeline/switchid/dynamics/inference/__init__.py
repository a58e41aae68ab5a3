"""Follow measured outputs with a known model: filter, decode and predict."""
