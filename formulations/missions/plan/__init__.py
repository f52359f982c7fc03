"""Plans: an averaged solution as a table of burns that keeps the rules, corrected in the full dynamics."""
