"""`threshold`: frequent fingerprints have stored counts, and the others are projected."""
