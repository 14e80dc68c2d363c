"""What a model and a fit are: tables, formulas, priors, quantities, saving."""
