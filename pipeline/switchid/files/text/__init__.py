"""CSV, TSV and instruments' text exports."""
