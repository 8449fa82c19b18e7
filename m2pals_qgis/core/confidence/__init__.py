"""How far a fraction may be from the truth."""
