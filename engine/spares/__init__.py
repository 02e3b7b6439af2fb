"""Two echelons of spare parts, with emergency and lateral shipments."""
