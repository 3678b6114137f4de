"""`projection`, the paper's mechanism: each count is a Gray codeword in a table of noisy bits."""
