"""Bayesian fits: nutpie's No-U-Turn sampler, on the derived log-likelihood and gradient."""
