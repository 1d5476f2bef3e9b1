"""Plain models of each turbine, which depend on no detector. Causes are told apart against them."""
