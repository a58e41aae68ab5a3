"""The folder, page and figures of a study."""
