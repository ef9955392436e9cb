"""Any weakly coupled MDP: the general model, its methods and its simulators."""
