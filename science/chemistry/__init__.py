"""Masses, modifications, peptides and fragment ions, and checks of reported m/z against them."""
