"""Reference data: vocabularies, sequences, identifiers, complexes and pathways."""
