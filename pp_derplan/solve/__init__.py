"""Benders decomposition and its proofs. It knows matrices, and nothing of pandapower or of any one resource."""
