"""What the methods share: least squares, delays, starts, artefacts and residuals."""
