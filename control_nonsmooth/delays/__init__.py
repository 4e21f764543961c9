"""Loops of rational parts and dead times: poles, proofs, steps and sampling."""
