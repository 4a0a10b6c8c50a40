"""What one solution tells. Nothing here knows how it was found."""
