"""ionrepo: a fragment-ion repository for proteomics."""
