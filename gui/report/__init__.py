"""Reports to hand to a customer, as HTML and PDF."""
