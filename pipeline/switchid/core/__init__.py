"""The vocabulary: models, guards, records, results, scores and errors."""
