"""Operation without foresight: a controller schedules what stores energy, and ``operate`` does the rest."""
