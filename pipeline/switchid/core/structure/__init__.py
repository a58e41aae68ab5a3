"""The physics that a user writes: its expressions, its entries, and its regions."""
