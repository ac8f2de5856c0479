"""What can be built: one module for each kind."""
