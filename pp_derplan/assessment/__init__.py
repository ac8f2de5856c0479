"""A plan over a history: validation, evaluation and finance."""
