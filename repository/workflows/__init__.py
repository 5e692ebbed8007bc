"""Tasks that join files, the repository and the methods: annotating, predicting, searching, matching and watching."""
