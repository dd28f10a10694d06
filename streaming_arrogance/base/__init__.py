"""What does everything need? Array types, checks of input, text, and the statistics of batches."""
