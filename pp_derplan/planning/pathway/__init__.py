"""Plans in stages and futures. Each stage has the usual study and its cuts, and one master joins them all."""
