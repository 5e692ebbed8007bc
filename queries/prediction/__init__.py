"""What a predictor of spectra needs from the repository: spectra to learn from, and proteins to predict for."""
