"""What only sets of networks need: enumeration, varying coefficients, and draws block by block."""
