"""Coupled cluster absorption spectra and solvent shifts from MD trajectories."""
