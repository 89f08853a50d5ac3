"""What may be wrong with a fit: warnings, rival descriptions, and the verdict."""
