"""How much new PV or load each bus takes. ``search`` solves in AC the steps that ``screen`` cannot clear."""
