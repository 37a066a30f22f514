"""Mediation in a case-control study: of one mediator, of each of many, and of PLS scores."""
