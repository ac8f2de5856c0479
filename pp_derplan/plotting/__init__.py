"""Pictures of plans and studies. Each function returns a matplotlib figure that pyplot does not hold."""
