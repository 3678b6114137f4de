"""`laplace`: frequent keys have stored counts, and each other key has one noisy slot."""
