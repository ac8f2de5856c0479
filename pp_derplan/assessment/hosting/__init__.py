"""How much new PV or load each bus takes: ``search`` finds the firm size, and ``flexible`` that with curtailment."""
