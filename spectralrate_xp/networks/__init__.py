"""From traces to a rate matrix: the cells, the fit, the search for states, and the errors."""
