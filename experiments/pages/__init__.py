"""The programs that measure the manual's figures and write them into its pages."""
