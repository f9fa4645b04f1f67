"""Transform matching: the generalised method of moments on the Laplace transform (Qin 2017, section 2.4)."""
