"""Proofs, why-not reports and certainties, all searched for when they are asked for."""
