"""From a net and its data to a plan: checks, solving, the AC correction and the choice between equal sites."""
