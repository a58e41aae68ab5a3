"""Algorithm 1 of Mejari and Piga, in linear time."""
