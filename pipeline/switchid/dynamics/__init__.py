"""What a known model does: discretise, simulate, filter, decode and predict."""
